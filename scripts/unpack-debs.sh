#!/bin/bash
# Unpacks Debian 12 packages, which suit the small guests, into a cached directory and prints its
# path. Installing them instead would start their services on this machine.
set -euo pipefail

# shellcheck source=scripts/private-apt.sh
. "$(dirname "$0")/private-apt.sh"
result=$cache/debs-$(echo "$@" | sha256sum | cut -c1-12)
if [ ! -d "$result" ]; then
	mkdir -p "$cache"
	work=$(mktemp -d "$cache/work.XXXXXX")
	trap 'rm -rf "$work"' EXIT
	cd "$work"
	use_release bookworm "$(dpkg --print-architecture)" >&2
	private_apt apt-get download "$@" >&2
	for deb in *.deb; do
		dpkg-deb -x "$deb" out
	done
	# Another run may have been quicker.
	mv -T out "$result" 2>/dev/null || [ -d "$result" ]
fi
echo "$result"
