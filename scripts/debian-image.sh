#!/bin/bash
# Builds the root disk of a full Debian guest, unless it is cached, and prints its path.
# The disk holds stock Debian packages only: the tests install macagent themselves.
#
#   debian-image.sh trixie               the base system
#   debian-image.sh trixie nginx samba   the same with more packages. Their services are not
#                                        enabled, and their .debs are in /var/cache/apt/archives
set -euo pipefail
shopt -s inherit_errexit
umask 022
PATH=$PATH:/usr/sbin:/sbin
# shellcheck source=scripts/private-apt.sh
. "$(dirname "$0")/private-apt.sh"

packages=systemd-sysv,udev,kmod,dbus,dbus-user-session,libpam-systemd,openssh-server,openssh-client
packages+=,login,passwd,sudo,cron,nano,procps,iproute2,ifupdown,e2fsprogs,linux-base,bash-completion,make

digest() { echo "$@" | sha256sum | cut -c1-12; }

# cached PATH FUNCTION has the function make "out" in the directory it is given, unless PATH exists.
cached() (
	exec 9>"$1.lock"
	flock 9
	[ ! -e "$1" ] || exit 0
	if [ "$(id -u)" != 0 ]; then
		echo "only root can build a Debian guest's disk" >&2
		exit 1
	fi
	scratch=$(mktemp -d "$cache/work.XXXXXX")
	trap 'rm -rf --one-file-system "$scratch"' EXIT
	"$2" "$scratch" >&2
	mv "$scratch/out" "$1"
)

build_tree() {
	local work=$1
	echo "building a Debian $release system; this takes a few minutes, once"
	debian_sources "$release" >"$work/sources.list"
	# mmdebstrap runs the hook with the new root as $1.
	# shellcheck disable=SC2016
	mmdebstrap --quiet --variant=apt --architectures=amd64 --include="$packages" \
		--dpkgopt=force-unsafe-io \
		--customize-hook='echo guest >"$1/etc/hostname"; : >"$1/etc/resolv.conf"' \
		--customize-hook='rm "$1/etc/dpkg/dpkg.cfg.d/99mmdebstrap"' \
		"$release" "$work/out" "$work/sources.list"
}

enabled_units() { find "$1/etc/systemd/system" -path '*.wants/*' | sort; }

add_packages() {
	local root=$1 work=$2 archives=/var/cache/apt/archives
	echo "adding ${more[*]} to a Debian $release system"
	use_release "$release" amd64
	private_apt apt-get -o Dir::State::status="$root/var/lib/dpkg/status" -o Dir::Cache::pkgcache= \
		-o Dir::Cache::archives="$root$archives" install -y --download-only --no-install-recommends "${more[@]}"
	enabled_units "$root" >"$work/enabled"
	# No service may start on this machine; the namespaces see to any that tries.
	printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root/usr/sbin/policy-rc.d"
	unshare --mount --net --ipc --uts --pid --fork --root="$root" --mount-proc \
		env -i PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 DEBIAN_FRONTEND=noninteractive sh -ec "hostname guest
		apt-get -qq -o Dpkg::Use-Pty=0 -o Dpkg::Options::=--force-unsafe-io install -y \
			--no-install-recommends $archives/*.deb" >/dev/null
	rm "$root/usr/sbin/policy-rc.d"
	enabled_units "$root" | comm -13 "$work/enabled" - | xargs -r -d '\n' rm
}

build_disk() {
	local work=$1 root=$tree
	if [ ${#more[@]} -gt 0 ]; then
		root=$work/root
		cp -a "$tree" "$root"
		add_packages "$root" "$work"
	fi
	truncate -s 3G "$work/out"
	mke2fs -q -t ext4 -L root -d "$root" "$work/out"
}

case ${1:-} in
bookworm | trixie) release=$1 ;;
*)
	echo "usage: $0 bookworm|trixie [PACKAGE...]" >&2
	exit 2
	;;
esac
mapfile -t more < <(printf '%s\n' "${@:2}" | sort -u | grep .)
tree=$cache/debian-$release-$(digest "$packages")
disk=$tree-$(digest "${more[@]}").ext4

mkdir -p "$cache"
cached "$tree" build_tree
cached "$disk" build_disk
echo "$disk"
