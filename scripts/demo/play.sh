#!/bin/bash
# The tanks-and-aircraft example. `make demo` runs it in a throwaway guest.

# shellcheck source=scripts/demo/setup.sh
. /demo/setup.sh

alice="macagent exec --user alice --label Секретно::Танки --"
bob="macagent exec --user bob --label Секретно::Самолёты --"
director="macagent exec --label 'Совершенно секретно::Танки,Самолёты' --"

say "Alice works on tanks. What she creates has her label."
allowed "$alice cat /srv/tanks/plan.txt"
allowed "$alice cp /srv/tanks/plan.txt /srv/tanks/copy.txt"
allowed "macagent label get /srv/tanks/copy.txt"

say "Bob works on aircraft. He cannot read her plan, though its mode is 666."
allowed "$bob cat /srv/aircraft/plan.txt"
denied "$bob cat /srv/tanks/plan.txt"
denied "macagent explain --as Секретно::Самолёты read /srv/tanks/plan.txt"

say "Nor can Alice pass it to him, directly or through a public directory."
denied "$alice cp /srv/tanks/plan.txt /srv/aircraft/"
denied "$alice cp /srv/tanks/plan.txt /srv/public/"

say "The director has both categories and reads both plans."
allowed "$director cat /srv/tanks/plan.txt /srv/aircraft/plan.txt"

say "Root is not exempt, and a confined root cannot take the label off."
denied "cat /srv/tanks/plan.txt"
denied "macagent exec --label 0 -- macagent label clear /srv/tanks"

say "Integrity protects the system from a service, even one that runs as root."
allowed "macagent label set 0:High /etc/hosts"
allowed "macagent exec --label '0:network services' -- head -1 /etc/hosts"
denied "macagent exec --label '0:network services' -- truncate -s 0 /etc/hosts"

say "Every denial was logged."
for _ in $(seq 60); do
	grep -q '"name":"truncate"' "$events" && break
	sleep 1
done
allowed "macagent events"

say "A SIEM gets each as one line of Elastic Common Schema JSON."
allowed "grep -m1 '\"rule\":\"categories\"' $events"

say "Run make shell to try it yourself."
