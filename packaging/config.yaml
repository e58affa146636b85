# The agent's settings. Restart macagent.service after changing them.

# enforce, or permissive to report denials without making them.
mode: enforce

# Events name classified files, so they go to a log that macagent protects,
# not to the journal.
events:
  sinks:
    - type: file
      path: /var/log/macagent/events.jsonl
