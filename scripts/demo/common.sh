#!/bin/bash
# Sourced inside each of the demo's guests.

events=/var/log/macagent/events.json
prompt="#"

say() { printf '\n\033[1m%s\033[0m\n' "$*"; }

# Shows a command line and runs it. The demo stops if the command fails.
allowed() {
	echo "$prompt $1"
	eval "$1" || { echo "demo: that should have worked" && exit 1; }
}

# The same for a command that must fail.
denied() {
	echo "$prompt $1"
	! eval "$1" || { echo "demo: that should have been denied" && exit 1; }
}

start_agent() {
	mkdir -p "${events%/*}"
	echo "$prompt macagent run --events $events &"
	setsid macagent run --events $events </dev/null >/var/log/agent.log 2>&1 &
	until macagent status >/dev/null 2>&1; do
		kill -0 $! || { cat /var/log/agent.log && exit 1; }
		sleep 1
	done
}

await_event() {
	for _ in $(seq 60); do
		grep -q "$1" $events && return
		sleep 1
	done
	echo "demo: there should have been an event" && exit 1
}

# plug_in NAME ADDRESS
plug_in() {
	prompt="$1#"
	printf '%s\n' "192.0.2.1 works" "192.0.2.2 depot" >>/etc/hosts
	modprobe virtio_net && ip address add "$2/24" dev eth0 && ip link set eth0 up || exit 1
}

# The runner shows the other guest's output from here on, and sends a line when it is our turn again.
over_to() {
	say "Over to the $1."
	read -r _
}

if ! grep -q ' MACAGENT_GUEST=' /proc/cmdline; then
	echo "this loads BPF programs and runs only in a throwaway guest: use make demo" >&2
	exit 1
fi
