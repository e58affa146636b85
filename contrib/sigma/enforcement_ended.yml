title: Macagent Enforcement Ended
id: 84937e39-78fd-4ac6-8d62-d4f0dc09bd1b
status: experimental
description: The agent was unloaded, or switched to or started in permissive mode, so labels protect nothing.
logsource:
  product: linux
  service: macagent
detection:
  unloaded:
    event.action: agent-unloaded
    event.outcome: success
  permissive:
    event.action:
      - mode-changed
      - agent-started
      - agent-upgraded
    event.outcome: success
    macagent.mode: permissive
  condition: unloaded or permissive
falsepositives:
  - Planned maintenance or a rollout
level: high
