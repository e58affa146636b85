#!/bin/bash
# Unpacks Debian packages into a cached directory and prints its path. Installing them instead
# would start their services on this machine.
set -euo pipefail

cache=${XDG_CACHE_HOME:-$HOME/.cache}/macagent
result=$cache/debs-$(echo "$@" | sha256sum | cut -c1-12)
if [ ! -d "$result" ]; then
	mkdir -p "$cache"
	work=$(mktemp -d "$cache/work.XXXXXX")
	trap 'rm -rf "$work"' EXIT
	cd "$work"
	apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$@" >&2
	for deb in *.deb; do
		dpkg-deb -x "$deb" out
	done
	mv -T out "$result"
fi
echo "$result"
