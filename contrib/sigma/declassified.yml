title: Classified Object Made Unclassified
id: f05527f8-59b9-414d-a8b5-a8bce959efdb
status: experimental
description: The label of a classified file or directory was replaced with one that everybody can read.
logsource:
  product: linux
  service: macagent
detection:
  selection:
    event.action: label-changed
    event.outcome: success
    macagent.object|re: '^0:[0-9]+:0x0(:|$)'
  was_unclassified:
    macagent.previous|re: '^0:[0-9]+:0x0(:|$)'
  condition: selection and not was_unclassified
falsepositives:
  - An approved release of a document
level: medium
