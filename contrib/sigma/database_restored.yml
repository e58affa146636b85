title: Macagent Label Database Was Replaced
id: 3c0b6d0e-5a57-4f0c-9b51-7d2e8a41c6f3
status: experimental
description: A backup took the place of the label database, so files labelled since that backup may have lost their labels.
logsource:
  product: linux
  service: macagent
detection:
  selection:
    event.action: backup-restored
  condition: selection
falsepositives:
  - A planned recovery
level: high
