# shellcheck shell=bash
# Sourced by the scripts that need packages of a Debian release other than the host's. It takes
# only the mirrors from the host's sources, needs no root, and writes only to the cache.

cache=${XDG_CACHE_HOME:-$HOME/.cache}/macagent

# Prints the first mirror in the host's sources whose suite matches a regular expression.
host_mirror() {
	# apt expands the format itself.
	# shellcheck disable=SC2016
	apt-get indextargets --no-release-info --format '$(RELEASE) $(REPO_URI)' |
		awk -v suite="^($1)\$" '!found && $1 ~ suite { found = 1; print $2 }'
}

# debian_sources RELEASE prints a sources.list for bookworm, trixie or trixie-backports.
debian_sources() {
	local base=${1%-backports} names='bookworm|trixie|(old)*stable' main security
	local deb='deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]'
	main=$(host_mirror "$names")
	security=$(host_mirror "($names)-security")
	if [ -z "$main" ]; then
		echo "apt's sources name no mirror of Debian 12 or 13, which the guests are built from" >&2
		return 1
	fi
	echo "$deb $main $1 main"
	[ "$base" != "$1" ] || [ -z "$security" ] || echo "$deb $security $1-security main"
}

# use_release RELEASE ARCH points private_apt at that release. Mirrors drop superseded packages,
# so lists older than an hour are fetched again.
use_release() {
	apt_state=$cache/apt-$1-$2 apt_arch=$2
	mkdir -p "$apt_state/lists/partial" "$apt_state/archives/partial"
	(
		flock 8
		[ -z "$(find "$apt_state" -maxdepth 1 -name updated -mmin -60)" ] || exit 0
		debian_sources "$1" >"$apt_state/sources.list" &&
			private_apt apt-get update --error-on=any &&
			touch "$apt_state/updated"
	) 8>"$apt_state/lock"
}

# private_apt TOOL ARGS... runs an apt tool as if on an empty machine of that release.
private_apt() {
	local tool=$1
	shift
	"$tool" -qq -o Dir::Etc::SourceList="$apt_state/sources.list" -o Dir::Etc::SourceParts=/dev/null \
		-o Dir::Etc::Preferences=/dev/null -o Dir::Etc::PreferencesParts=/dev/null -o APT::Default-Release= \
		-o Dir::State::Lists="$apt_state/lists" -o Dir::State::status=/dev/null \
		-o Dir::Cache="$apt_state" -o Dir::Cache::pkgcache=pkgcache.bin \
		-o APT::Architecture="$apt_arch" -o APT::Architectures="$apt_arch" \
		-o APT::Sandbox::User="$(id -un)" -o Acquire::Languages=none -o Acquire::Retries=3 \
		-o Acquire::IndexTargets::deb::DEP-11::DefaultEnabled=false -o Debug::NoLocking=1 "$@"
}
