#!/bin/bash
# A prompt on the demo's machine. `make shell` runs it in a throwaway guest.

# shellcheck source=scripts/demo/setup.sh
. /demo/setup.sh

say "You are root in a throwaway guest; exit powers it off. Try:"
cat <<'END'
  cat /srv/tanks/plan.txt
  macagent exec --user alice --label 2:0:0x1 -- cat /srv/tanks/plan.txt
  macagent exec --user bob --label Секретно::Самолёты -- bash
  macagent explain --as 2:0:0x2 read /srv/tanks/plan.txt
  macagent events

END
cd /srv || exit
setsid --ctty --wait bash -i
