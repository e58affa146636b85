#!/bin/sh
# Copies a tree made by stage.sh onto this host, or under DESTDIR.
set -eu

stage=${1:?usage: install.sh STAGE [DESTDIR]}
destdir=${2:-}
list=/usr/lib/macagent/files
action=enable
[ ! -e "$list" ] || action=upgrade

# Files are replaced by renaming, so a login never runs half of one.
(cd "$stage" && find . -type f -printf '%m /%P\n') | while read -r mode file; do
	case $file in
	/etc/*) [ ! -e "$destdir$file" ] || continue ;;
	esac
	install -D -m "$mode" "$stage$file" "$destdir$file.new"
	mv "$destdir$file.new" "$destdir$file"
done

if [ -z "$destdir" ]; then
	{ (cd "$stage" && find usr etc/kernel -type f -printf '/%p\n') && echo "$list"; } >"$list"
	macagent-setup "$action"
fi
