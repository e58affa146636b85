#!/bin/bash
# package.sh DIRECTORY ARCHES FORMATS builds the packages. `make package` sets VERSION and NFPM.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

# dpkg's tools want an address; whoever publishes the packages sets their own.
export VERSION ARCH STAGE GLIBC MAINTAINER=${MAINTAINER:-The macagent project <macagent@example.org>}
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
mkdir -p "$1"

for ARCH in $2; do
	STAGE=$work/$ARCH
	packaging/stage.sh "$ARCH" "$STAGE"
	GLIBC=$(grep -aoE 'GLIBC_2\.[0-9]+' "$STAGE/usr/lib/macagent/pam_macagent.so" | cut -d_ -f2 | sort -V | tail -1)
	printf 'macagent (%s-1) stable; urgency=medium\n\n  * The changes are in the history of the source.\n\n -- %s  %s\n' \
		"$VERSION" "$MAINTAINER" "$(date -uR -d "@${SOURCE_DATE_EPOCH:-$(date +%s)}")" | gzip -9n >"$STAGE/changelog.gz"
	for format in $3; do
		$NFPM package --config packaging/nfpm.yaml --packager "$format" --target "$1"
	done
done
