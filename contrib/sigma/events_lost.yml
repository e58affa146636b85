title: Macagent Events Were Lost
id: fbe5eef7-fa6f-4a40-8646-8d55420114d3
status: experimental
description: A flood or an outage left denials recorded only as a number, which can hide an attack.
logsource:
  product: linux
  service: macagent
detection:
  selection:
    event.action: events-lost
  condition: selection
falsepositives:
  - A long outage of the receiver
level: medium
