#!/bin/bash
# Builds macagent for one architecture and lays out, in an empty directory,
# the files that both the packages and `make install` put on a host.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

case $#:${1:-} in
2:amd64) cc=x86_64-linux-gnu-gcc ;;
2:arm64) cc=aarch64-linux-gnu-gcc ;;
*)
	echo "usage: $0 amd64|arm64 DIRECTORY" >&2
	exit 2
	;;
esac
arch=$1 root=$2 version=${VERSION:-$(scripts/version.sh)}
[ "$arch" != "$(go env GOHOSTARCH)" ] || cc=${CC:-cc}
lib=$root/usr/lib/macagent
share=$root/usr/share

if ! command -v "$cc" >/dev/null || [ ! -e /usr/include/security/pam_modules.h ]; then
	echo "the PAM module needs $cc and the PAM headers (libpam0g-dev or pam-devel); PACKAGE_ARCHES chooses the architectures" >&2
	exit 1
fi

mkdir -p "$lib"
export CGO_ENABLED=0 GOFLAGS="${GOFLAGS:-$(go env GOFLAGS)} -buildvcs=false"
ldflags="-s -w -X main.version=$version"
GOOS=linux GOARCH=$arch go build -ldflags="$ldflags" -o "$root/usr/bin/macagent" ./cmd/macagent

# The module only has to name libpam, so an empty stand-in serves for every architecture.
stub=$(mktemp -d)
trap 'rm -r "$stub"' EXIT
"$cc" -shared -Wl,-soname,libpam.so.0 -o "$stub/libpam.so" -x c /dev/null
"$cc" -O2 -Wall -Wextra -Werror -Wno-unused-parameter -D_FORTIFY_SOURCE=2 -fstack-protector-strong \
	-fPIC -shared -s -idirafter /usr/include -include packaging/older_glibc.h -o "$lib/pam_macagent.so" pam/*.c \
	-Wl,-z,relro,-z,now,--no-as-needed -L"$stub" -lpam
chmod 644 "$lib/pam_macagent.so"

data() { install -D -m 644 "$@"; }
install -D packaging/scripts/macagent-setup "$root/usr/sbin/macagent-setup"
install -t "$lib" packaging/scripts/{wait,rescue,check-kernel}
install -D packaging/kernel/postinst "$root/etc/kernel/postinst.d/zzz-macagent"
install -D packaging/kernel/postrm "$root/etc/kernel/postrm.d/zzz-macagent"
install -D packaging/kernel/install "$root/usr/lib/kernel/install.d/99-macagent.install"
data pam/profile "$lib/pam-profile"
data pam/profile-question "$lib/pam-profile-question"
install pam/cover "$lib/cover"
# Where a session that has the cover finds the real programs.
data /dev/null "$lib/real-passwd"
data /dev/null "$lib/real-crontab"
install -D packaging/scripts/runtime "$lib/runtimes/runc"
install -D packaging/scripts/runtime "$lib/runtimes/crun"
data packaging/containers/podman.conf "$root/etc/containers/containers.conf.d/50-macagent.conf"
data packaging/containers/docker.conf "$lib/docker.conf"
data pam/macagent-service "$root/etc/pam.d/macagent-service"
data packaging/config.yaml "$root/etc/macagent/config.yaml"
data -t "$root/usr/lib/systemd/system" packaging/systemd/*.service
data packaging/systemd/user-manager.conf "$root/usr/lib/systemd/system/user@.service.d/macagent.conf"
data -t "$share/macagent" packaging/policy/*.yaml
for recipes in contrib/*/; do
	data -t "$share/macagent/$recipes" "$recipes"*
done
data -t "$share/doc/macagent" docs/*.md packaging/copyright
data LICENSE "$share/licenses/macagent/Apache-2.0"
data bpf/LICENSE "$share/licenses/macagent/GPL-2.0"
GOOS=linux GOARCH=$arch packaging/notices.sh >"$share/licenses/macagent/THIRD-PARTY"
go run -tags manuals -ldflags="$ldflags" ./cmd/macagent manuals "$share"
data packaging/macagent-setup.8 "$share/man/man8/macagent-setup.8"
gzip -9n "$share"/man/man8/*.8
