#!/bin/bash
# Prints the licences and notices of Go and of every module that is linked into macagent.
set -euo pipefail
cd "$(dirname "$0")/.."

# notices TITLE DIRECTORY
notices() {
	local files
	mapfile -t files < <(find "$2/" -maxdepth 1 -type f -iregex '.*/\(licen[cs]e\|copying\|notice\|patents\)[^/]*' | sort)
	if [ ${#files[@]} = 0 ]; then
		echo "$1 has no licence file in $2" >&2
		exit 1
	fi
	printf '\n======== %s ========\n' "$1"
	for file in "${files[@]}"; do
		echo && cat "$file"
	done
}

modules=$(go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}} {{.Dir}}{{end}}{{end}}' ./cmd/macagent | sort -u)
go=$(go env GOROOT)
# Distributions move Go's licence out of GOROOT. golang.org/x/sys has the same one.
[ -e "$go/LICENSE" ] || go=$(go list -m -f '{{.Dir}}' golang.org/x/sys)

echo "The macagent binary contains the following software."
notices "The Go standard library, $(go env GOVERSION)" "$go"
while read -r path version directory; do
	notices "$path $version" "$directory"
done <<<"$modules"
