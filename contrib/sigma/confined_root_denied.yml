title: Confined Root Tried to Change the System
id: ed4f0285-6288-4fe0-b606-8a2ef98f65fe
status: experimental
description: A process running as root was refused a write for want of integrity, as a compromised service would be.
logsource:
  product: linux
  service: macagent
detection:
  selection:
    event.action: access-denied
    user.id: '0'
    macagent.rule: integrity
  condition: selection
falsepositives:
  - A service whose data directory is labelled too high
level: high
