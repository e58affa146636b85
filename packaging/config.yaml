# The agent's settings. Restart macagent.service after changing them.

# enforce, or permissive to report denials without making them.
mode: enforce

# Events name classified files, so they go to a log that macagent protects,
# not to the journal.
events:
  sinks:
    - type: file
      path: /var/log/macagent/events.jsonl

# If the agent cannot start at boot, services and logins wait, but root and these
# users get in over ssh. Nothing is enforced then. `macagent rescue` lists them.
rescue:
  enabled: true
  sudoers: true   # those who may run a shell with sudo and have no clearance
  groups: []      # members who have no clearance
  users: []       # these, even with a clearance
