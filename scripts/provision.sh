#!/bin/bash
# Turns a throwaway Debian 12 or 13 machine into a macagent test host, as root, one step at a time:
#   kernel   make the next boot use a kernel that can enforce
#   install  install the package from dist/, building it first if it is not there
#   test     test logins and services on this machine's own kernel (adds users!)
#   guests   run the enforcement tests in an emulated guest inside this machine
set -euo pipefail
cd "$(dirname "$0")/.."
export DEBIAN_FRONTEND=noninteractive
arch=$(dpkg --print-architecture)

step_kernel() {
	# arm64 cannot attach BPF LSM programs before 6.4.
	if [ "$arch" = arm64 ] && dpkg --compare-versions "$(uname -r)" lt 6.4; then
		apt-get -qq update
		apt-get -qq install -y linux-image-6.12-arm64
	fi
	local lsms parameters=
	lsms=$(cat /sys/kernel/security/lsm)
	[[ ,$lsms, == *,bpf,* ]] || parameters+=" lsm=$lsms,bpf"
	# The tests refuse to run on a machine that is not marked as throwaway.
	grep -q ' MACAGENT_GUEST=' /proc/cmdline || parameters+=" MACAGENT_GUEST=vagrant"
	if [ -n "$parameters" ]; then
		mkdir -p /etc/default/grub.d
		echo "GRUB_CMDLINE_LINUX=\"\$GRUB_CMDLINE_LINUX$parameters\"" >/etc/default/grub.d/macagent.cfg
		update-grub
	fi
}

step_install() {
	local needed=(make cron openssh-server openssh-client sudo nano dbus-user-session)
	if [ "$(dpkg-query -W -f '${db:Status-Status}\n' "${needed[@]}" | grep -cx installed)" -lt ${#needed[@]} ]; then
		apt-get -qq update
		apt-get -qq install -y --no-install-recommends "${needed[@]}"
	fi
	if ! compgen -G "dist/macagent_*_$arch.deb" >/dev/null; then
		scripts/setup.sh git ca-certificates
		make package PACKAGE_ARCHES="$arch" PACKAGE_FORMATS=deb
	fi
	dpkg --install "$(printf '%s\n' dist/macagent_*_"$arch".deb | sort -V | tail -1)"
	macagent status
}

step_test() {
	[ -e "build/$arch/debian.test" ] || make "build/$arch/debian.test"
	"build/$arch/debian.test" -test.v -test.run '^TestInstalled$'
}

step_guests() {
	make setup-test guest KERNEL="6.12-$arch"
}

case $#:${1:-} in
1:kernel | 1:install | 1:test | 1:guests) "step_$1" ;;
*)
	echo "usage: $0 kernel|install|test|guests" >&2
	exit 2
	;;
esac
