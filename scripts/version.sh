#!/bin/bash
# Prints the version of this tree, as cmd/macagent/version.go does: the commit's time, which makes
# it grow, and its hash. A source archive knows both, but not how many commits came before.
set -euo pipefail
cd "$(dirname "$0")/.."

dirty=
read -r seconds hash <cmd/macagent/commit.txt
if [[ $seconds != [0-9]* ]]; then
	if [ ! -e .git ] || ! read -r seconds hash < <(git log -1 --no-show-signature --format='%ct %H'); then
		echo "this is neither a clone nor made by git archive, so its version is unknown: set PACKAGE_VERSION" >&2
		echo 0.1.0+unknown
		exit
	fi
	[ -z "$(git status --porcelain)" ] || dirty=.dirty
fi
echo "0.1.$(date -u -d "@$seconds" +%Y%m%d%H%M%S)+g${hash:0:7}$dirty"
