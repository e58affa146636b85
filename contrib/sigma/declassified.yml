title: Classified Objects Were Declassified
id: f05527f8-59b9-414d-a8b5-a8bce959efdb
status: experimental
description: A label change or a policy lowered the level or took away a category of at least one file or directory.
logsource:
  product: linux
  service: macagent
detection:
  selection:
    macagent.lowered.declassified|gte: 1
  condition: selection
falsepositives:
  - An approved release of a document
level: medium
