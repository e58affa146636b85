#!/bin/bash
# Runs in the benchmark's guest, and prints lines of "result COLUMN WORKLOAD FIGURE...".
set -euo pipefail
grep -q ' MACAGENT_GUEST=' /proc/cmdline

label=2:0:0x1 port=7000
cc -o /usr/local/bin/worker /bench/worker.c
cc -o /usr/local/bin/offload /bench/offload.c

# The switch has no classified socket, so it is no container, and what crosses it is on a wire.
# Each workload's pair of addresses has links of its own.
echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6
ip netns add far
ip netns add switch
for link in 1 2; do
	ip link add near$link up type veth peer name to-near$link netns switch
	ip address add 10.0.$link.1/24 dev near$link
	ip -n switch -batch - <<-END
		link add br$link up type bridge
		link add to-far$link up master br$link type veth peer name far$link netns far
		link set to-near$link up master br$link
	END
	printf '%s\n' "link set far$link up" "address add 10.0.$link.2/24 dev far$link" | ip -n far -batch -
done
# On the second, segments cross one by one, and the receiver joins them if it can, as with a card.
offload near2 tso 0
nsenter --net=/run/netns/switch offload to-far2 tso 0
nsenter --net=/run/netns/far offload far2 gro 1

start() {
	"$1" run --events /var/log/events.json >/var/log/agent.log 2>&1 &
	agent=$!
	until "$1" status >/dev/null 2>&1; do
		kill -0 $agent || { cat /var/log/agent.log && exit 1; }
		sleep 3
	done
}

# measure COLUMN LAUNCHER...
measure() {
	local column=$1 workload name protocol address figures
	shift
	port=$((port + 1))
	nsenter --net=/run/netns/far "$@" worker serve $port >/dev/null 2>&1
	sleep 1 # for the agent to come to rest
	for workload in "udp udp 10.0.1.2" "tcp tcp 10.0.1.2" "segments tcp 10.0.2.2"; do
		read -r name protocol address <<<"$workload"
		figures=$("$@" worker "$protocol" "$address" $port)
		echo "result $column $name $figures"
	done
}

peers() {
	echo "peers: [{address: 10.0.0.0/16, format: $1, levels: 0..2, categories: -1}]" >/tmp/peers.yaml
	macagent apply /tmp/peers.yaml
}

measure none env

# Until something is classified, the programs return at once.
touch /srv/secret
start /before/macagent
measure before-idle env
/before/macagent label set $label /srv/secret
measure before env
/before/macagent unload
wait $agent
rm -r /var/lib/macagent

start macagent
measure idle env
macagent label set $label /srv/secret
measure no-peers env
peers gost
measure unclassified env
measure gost macagent exec --label $label --
peers "cipso, doi: 1"
measure cipso macagent exec --label $label --
