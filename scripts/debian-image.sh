#!/bin/bash
# Builds the root disk of the full Debian guest, once, and prints its path.
# The disk holds stock Debian packages only: the tests install macagent themselves.
set -euo pipefail

suite=bookworm
packages=systemd-sysv,udev,kmod,dbus,dbus-user-session,libpam-systemd,openssh-server,openssh-client
packages+=,sudo,cron,nano,procps,iproute2,e2fsprogs,bash-completion,make

cache=${XDG_CACHE_HOME:-$HOME/.cache}/macagent
image=$cache/debian-$(echo "$suite $packages" | sha256sum | cut -c1-12).ext4
mkdir -p "$cache"
exec 9>"$cache/debian.lock"
flock 9

if [ ! -e "$image" ]; then
	echo "building a Debian $suite image; this takes a few minutes, once" >&2
	work=$(mktemp -d "$cache/debian.XXXXXX")
	trap 'rm -rf --one-file-system "$work"' EXIT
	# mmdebstrap runs the hook with the new root as $1.
	# shellcheck disable=SC2016
	mmdebstrap --quiet --variant=apt --architectures=amd64 --include="$packages" \
		--customize-hook='echo guest >"$1/etc/hostname"; : >"$1/etc/resolv.conf"' \
		"$suite" "$work/root" >&2
	/usr/sbin/mke2fs -q -t ext4 -L root -d "$work/root" "$work/disk" 2G >&2
	mv "$work/disk" "$image"
fi
echo "$image"
