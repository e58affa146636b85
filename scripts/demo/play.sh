#!/bin/bash
# The tanks-and-aircraft example. `make demo` runs it in a throwaway guest, and depot.sh in another.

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
await_event '"name":"truncate"'
allowed "macagent events"

say "A SIEM gets each as one line of Elastic Common Schema JSON."
allowed "grep -m1 '\"rule\":\"categories\"' $events"

say "This host, the works, has a cable to a depot. Nothing classified leaves until that is listed as a peer."
plug_in works 192.0.2.1
denied "$alice nc depot 7001 </dev/null"
allowed "cat /demo/peers.yaml"
allowed "macagent apply /demo/peers.yaml"
over_to depot

say "Now packets carry their sender's label. Alice reaches her team's server; Bob and root do not."
allowed "$alice nc depot 7001 </dev/null | grep Tracks"
denied "$bob nc -w 2 depot 7001 </dev/null"
denied "nc -w 2 depot 7001 </dev/null"

say "The multi-level server knows who is calling, and answers each at their own label."
allowed "$alice nc depot 7000 </dev/null | grep Танки"
allowed "$bob nc depot 7000 </dev/null | grep Самолёты"

say "The depot is not trusted with the director's level."
denied "$director nc depot 7000 </dev/null"
denied "macagent explain --as 'Совершенно секретно' connect 192.0.2.2"
over_to depot

say "Run make shell to try it yourself."
