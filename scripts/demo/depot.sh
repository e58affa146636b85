#!/bin/bash
# The demo's second host, which takes turns with play.sh.

# shellcheck source=scripts/demo/common.sh
. /demo/common.sh

plug_in depot 192.0.2.2
say "It has the same names and the same policy."
start_agent
allowed "macagent apply /demo/peers.yaml"

say "The tank team has a server here, an ordinary program at the team's label."
mkdir /srv/tanks
echo "Tracks in stock: 40" >/srv/tanks/stock.txt
allowed "macagent label set -R Секретно::Танки /srv/tanks"
allowed "macagent exec --label Секретно::Танки -- nc -ll -p 7001 -e cat /srv/tanks/stock.txt &"

say "A multi-level server runs a command at each client's label."
allowed "cc -o /usr/local/bin/multilevel /demo/server.c"
allowed "macagent exec --label 0 --priv priv_sock,setmac -- multilevel 7000 macagent id &"
for _ in $(seq 60); do
	[ "$(ss -Hltn | wc -l)" = 2 ] && break
	sleep 1
done
over_to works

say "Its kernel dropped the packets of Bob and of root."
await_event '"subject":"0:0:0x0"'
allowed "macagent events | grep -F 'a packet'"
over_to works
