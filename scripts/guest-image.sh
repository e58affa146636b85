#!/bin/bash
# Builds one part of a test guest from Debian packages, unless it is cached, and prints
# its directory. Needs no root and changes nothing outside the cache.
#
#   guest-image.sh kernel 7.3-rt-amd64    vmlinuz, image (uncompressed), config, modules.cpio
#   guest-image.sh engines 6.12-amd64     the same, with the modules of container engines too
#   guest-image.sh firewall 6.12-amd64    the same, with those of nftables, IPsec and VXLAN
#   guest-image.sh userland arm64         usr.img, base.cpio
#
# For a kernel whose modules the mirror no longer serves there is only vmlinuz, and perhaps config.
set -euo pipefail
shopt -s inherit_errexit
umask 022
PATH=$PATH:/usr/sbin:/sbin

lists=$(cd "$(dirname "$0")/../test/image" && pwd)
# shellcheck source=scripts/private-apt.sh
. "$(dirname "$0")/private-apt.sh"
# Raise one of these when what its cached directory holds changes.
declare -A layout=([kernel]=2 [engines]=2 [firewall]=2 [userland]=1)

entries() { (cd "$lists" && grep -hv -e '^#' -e '^$' "${list[@]}"); }

archive() { (cd "$1" && find . -mindepth 1 | cpio --quiet -o -H newc -R 0:0) >"$2"; }

# Copies a module and what it depends on from the unpacked package, uncompressed.
copy_module() {
	local release=$1 name=$2 file target dependency
	file=$(grep -E -m1 "/${name//[-_]/[-_]}\.ko(\.xz)?$" module-files) || return 0
	target=initramfs/modules/$release/$(basename "${file%.xz}")
	[ ! -e "$target" ] || return 0
	xz -dcf "$file" >"$target"
	for dependency in $(modinfo -F depends "$PWD/$target" | tr , ' '); do
		copy_module "$release" "$dependency"
	done
}

# Prints the ELF kernel inside an x86 bzImage. QEMU boots it through its PVH entry point, which
# saves the seconds that decompressing takes under emulation.
unpack_bzimage() {
	local sectors offset length unpack=xz
	sectors=$(od -An -tu1 -j497 -N1 "$1")
	read -r offset length < <(od -An -tu4 -j584 -N8 "$1")
	if grep -q '^CONFIG_KERNEL_ZSTD=y' out/config; then unpack=zstd; fi
	# The payload's last four bytes are its unpacked size.
	dd if="$1" iflag=skip_bytes,count_bytes bs=1M status=none \
		skip=$(((sectors + 1) * 512 + offset)) count=$((length - 4)) | $unpack -dc
}

# Prints the ARM64 Image inside an EFI file that unpacks itself, which older QEMUs cannot boot.
unpack_zboot() {
	local offset length unpack=gzip
	read -r offset length < <(od -An -tu4 -j8 -N8 "$1")
	if grep -q '^CONFIG_KERNEL_ZSTD=y' out/config; then unpack=zstd; fi
	dd if="$1" iflag=skip_bytes,count_bytes bs=1M status=none skip="$offset" count="$length" | $unpack -dc
}

# Point releases come and go, so this prints the newest of the series, such as 7.3.4+deb13-rt-amd64.
newest_release() {
	local series=${name%%-*} flavour=${name#*-}
	private_apt apt-cache pkgnames "linux-image-$series." |
		sed -En "s/^linux-image-([0-9.]+(-[0-9]+|\+deb[0-9]+)(\+[0-9]+)?-$flavour)$/\1/p" | sort -V | tail -1
}

build_kernel() {
	local release package module
	case $name in
	6.1-* | 6.12-*) use_release bookworm "$arch" ;;
	*) use_release trixie-backports "$arch" ;;
	esac
	release=$(newest_release)
	if [ -z "$release" ]; then
		echo "the Debian mirror has no kernel $name"
		exit 1
	fi
	# From 6.19 the image's files are in the other three.
	for package in linux-{image,base,binary,modules}-"$release"; do
		private_apt apt-cache pkgnames "$package" | grep -Fx "$package" >/dev/null || continue
		private_apt apt-get download "$package"
		dpkg-deb -x "$package"_*.deb root
	done
	find root -type f \( -name "vmlinuz-$release" -o -name vmlinuz \) -exec cp {} out/vmlinuz \;
	find root -type f \( -name "config-$release" -o -path "*/$release/config" \) -exec cp {} out/config \;
	find root -name '*.ko*' >module-files
	[ -e out/vmlinuz ]
	[ -s module-files ] || return 0

	if [ "$arch" = amd64 ]; then
		unpack_bzimage out/vmlinuz >out/image
	elif grep -q '^CONFIG_EFI_ZBOOT=y' out/config; then
		unpack_zboot out/vmlinuz >out/image
	else
		ln out/vmlinuz out/image
	fi

	mkdir -p "initramfs/modules/$release" depmod/lib
	for module in $(entries); do
		copy_module "$release" "$module"
	done
	find root \( -name 'modules.builtin*' -o -name modules.order \) \
		-exec cp {} "initramfs/modules/$release" \;
	ln -s "$PWD/initramfs/modules" depmod/lib/modules
	depmod -b "$PWD/depmod" "$release"
	archive initramfs out/modules.cpio
}

build_engines() { build_kernel; }
build_firewall() { build_kernel; }

build_userland() {
	local packages deb directory
	use_release bookworm "$arch"
	mapfile -t packages < <(entries)
	mkdir -p debs/partial root/usr/{bin,sbin,lib,lib64,local} initramfs/skeleton
	private_apt apt-get -o Dir::Cache::archives="$PWD/debs" install -y --download-only \
		--no-install-recommends "${packages[@]}"
	for directory in bin sbin lib lib64; do
		ln -s "usr/$directory" "root/$directory"
	done
	for deb in debs/*.deb; do
		dpkg-deb --fsys-tarfile "$deb" | tar -x -C root --keep-directory-symlink \
			--exclude=./usr/share/{doc,info,locale,man}
	done
	mkdir -p root/usr/lib/modules
	[ -e root/usr/bin/cc ] || ln -s tcc root/usr/bin/cc
	mke2fs -q -t ext4 -O ^has_journal -d root/usr out/usr.img \
		"$(($(du -sm root/usr | cut -f1) * 5 / 4 + 32))M"

	private_apt apt-get download busybox-static
	dpkg-deb -x busybox-static*.deb busybox
	cp "$(find busybox -type f -path '*bin/busybox')" initramfs/busybox
	cp -a root/etc initramfs/skeleton/
	archive initramfs out/base.cpio
}

case "${1:-} ${2:-}" in
"kernel "[0-9]*.*-amd64 | "kernel "[0-9]*.*-arm64) list=(modules.txt) ;;
"engines "[0-9]*.*-amd64) list=(modules.txt engine-modules.txt) ;;
"firewall "[0-9]*.*-amd64) list=(modules.txt firewall-modules.txt) ;;
"userland amd64" | "userland arm64") list=(packages.txt) ;;
*)
	echo "usage: $0 kernel SERIES[-cloud|-rt]-{amd64,arm64} | {engines,firewall} SERIES-amd64 | userland {amd64,arm64}" >&2
	exit 2
	;;
esac
part=$1 name=$2 arch=${2##*-}
result=$cache/$part-$name-$({ echo "${layout[$part]}" && entries; } | sha256sum | cut -c1-12)

if [ ! -d "$result" ]; then
	mkdir -p "$cache"
	exec 9>"$cache/$part-$name.lock"
	flock 9
fi
if [ ! -d "$result" ]; then
	echo "fetching the $name guest $part" >&2
	work=$(mktemp -d "$cache/work.XXXXXX")
	trap 'rm -rf "$work"' EXIT
	cd "$work"
	mkdir out
	"build_$part" >&2
	mv out "$result"
fi
echo "$result"
