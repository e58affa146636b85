#!/bin/bash
# Sourced inside the demo's first guest: starts the agent and labels the example's files.

# shellcheck source=scripts/demo/common.sh
. /demo/common.sh

say "Start the agent. Its config only gives names to levels and categories."
allowed "cat /etc/macagent/config.yaml"
start_agent
allowed "macagent status"

say "Give each team a directory."
mkdir -m 777 /srv/tanks /srv/aircraft /srv/public
echo "Armour: 120 mm" >/srv/tanks/plan.txt
echo "Wingspan: 14 m" >/srv/aircraft/plan.txt
chmod 666 /srv/*/plan.txt
allowed "macagent label set -R Секретно::Танки /srv/tanks"
allowed "macagent label set -R Секретно::Самолёты /srv/aircraft"
allowed "macagent label get -R /srv"
