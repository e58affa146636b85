#!/bin/bash
# Sourced inside the demo's guest: starts the agent and labels the example's files.

events=/var/log/macagent/events.json

say() { printf '\n\033[1m%s\033[0m\n' "$*"; }

# Shows a command line and runs it. The demo stops if the command fails.
allowed() {
	echo "# $1"
	eval "$1" || { echo "demo: that should have worked" && exit 1; }
}

# The same for a command that must fail.
denied() {
	echo "# $1"
	! eval "$1" || { echo "demo: that should have been denied" && exit 1; }
}

if ! grep -q ' MACAGENT_GUEST=' /proc/cmdline; then
	echo "this loads BPF programs and runs only in a throwaway guest: use make demo" >&2
	exit 1
fi

say "Start the agent. Its config only gives names to levels and categories."
allowed "cat /etc/macagent/config.yaml"
mkdir -p "${events%/*}"
echo "# macagent run --events $events &"
setsid macagent run --events $events </dev/null >/var/log/agent.log 2>&1 &
until macagent status >/dev/null 2>&1; do
	kill -0 $! || { cat /var/log/agent.log && exit 1; }
	sleep 1
done
allowed "macagent status"

say "Give each team a directory."
mkdir -m 777 /srv/tanks /srv/aircraft /srv/public
echo "Armour: 120 mm" >/srv/tanks/plan.txt
echo "Wingspan: 14 m" >/srv/aircraft/plan.txt
chmod 666 /srv/*/plan.txt
allowed "macagent label set -R Секретно::Танки /srv/tanks"
allowed "macagent label set -R Секретно::Самолёты /srv/aircraft"
allowed "macagent label get -R /srv"
