#!/bin/bash
# Installs those of the named Debian packages that are missing, and puts the Go toolchain that
# go.mod asks for into the cache if the installed one is older.
set -euo pipefail
cd "$(dirname "$0")/.."

cache=${XDG_CACHE_HOME:-$HOME/.cache}/macagent
PATH=$cache/go/bin:$PATH
wanted=$(sed -n 's/^go //p' go.mod)

install_packages() {
	local package missing=() sudo=()
	for package; do
		[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
			missing+=("$package")
	done
	[ ${#missing[@]} -gt 0 ] || return 0
	echo "installing ${missing[*]}"
	[ "$(id -u)" = 0 ] || sudo=(sudo)
	# An unrelated source may fail; a missing Debian list shows at the install.
	"${sudo[@]}" apt-get -qq update || true
	"${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
		apt-get -qq install -y --no-install-recommends "${missing[@]}" >/dev/null
}

go_is_recent() {
	local have
	have=$(cd / && GOTOOLCHAIN=local go env GOVERSION)
	printf '%s\n' "$wanted" "${have#go}" | sort -C -V
}

# Toolchains are published as modules, so even Debian's Go 1.19 can fetch and verify one.
install_go() {
	local module source work
	module=golang.org/toolchain@v0.0.1-go$wanted.linux-$(cd / && go env GOHOSTARCH)
	echo "fetching Go $wanted"
	(cd / && go mod download "$module")
	source=$(cd / && go env GOMODCACHE)/$module
	work=$(mktemp -d "$cache/work.XXXXXX")
	cp -r --no-preserve=mode "$source" "$work/go"
	# A module archive holds neither execute bits nor nested go.mod files.
	chmod -R +x "$work/go/bin" "$work/go/pkg/tool"
	find "$work/go" -name _go.mod -execdir cp _go.mod go.mod \;
	rm -rf "$cache/go"
	mv "$work/go" "$cache/go"
	rmdir "$work"
}

command -v go >/dev/null || set -- "$@" golang-go ca-certificates
if [ $# -gt 0 ] && ! command -v dpkg-query >/dev/null; then
	echo "this needs Debian 12 or 13, to install $*" >&2
	exit 1
fi
# Suites that run side by side must not meet at dpkg's lock.
mkdir -p "$cache"
exec 9>"$cache/setup.lock"
flock 9
install_packages "$@"
go_is_recent || install_go
