#!/bin/bash
# Rebuilds the BPF object and its Go bindings, unless they and their sources are exactly as the
# last rebuild left them. Contents are compared because a checkout resets modification times.
set -euo pipefail
cd "$(dirname "$0")/.."

stamp=build/generated.sha256

fingerprint() {
	{
		find bpf internal/abi internal/maps -type f \( -path 'bpf/*' -o -name '*_bpfel.*' -o -path 'internal/abi/*' \) -print0 |
			sort -z | xargs -0 sha256sum
		grep -rh '^//go:generate' internal/maps
	} | sha256sum
}

mkdir -p build
exec 9>build/generate.lock
flock 9
if [ ! -e $stamp ] || [ "$(fingerprint)" != "$(cat $stamp)" ]; then
	BPF2GO_CFLAGS="-Wall -Werror" go generate ./internal/abi ./internal/maps
	fingerprint >$stamp
fi
