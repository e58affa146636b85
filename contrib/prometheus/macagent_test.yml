# promtool test rules macagent_test.yml
# Each alert is quiet after 29 minutes, and fires after 50.
rule_files: [macagent.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="macagent"}', values: 1x29 0x30}
    alert_rule_test:
      - {alertname: MacagentDown, eval_time: 29m}
      - alertname: MacagentDown
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: critical, job: macagent}
            exp_annotations:
              summary: The agent does not answer. Users with a clearance cannot log in, or it was unloaded.

  - interval: 1m
    input_series:
      - {series: 'macagent_mode{mode="permissive"}', values: 0x29 1x30}
      - {series: 'macagent_mode{mode="enforce"}', values: 1x29 0x30}
    alert_rule_test:
      - {alertname: MacagentPermissive, eval_time: 29m}
      - alertname: MacagentPermissive
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, mode: permissive}
            exp_annotations:
              summary: Denials are reported but not enforced.

  - interval: 1m
    input_series:
      - {series: 'macagent_lost_events_total{stage="kernel"}', values: 7x39 9x20}
    alert_rule_test:
      - {alertname: MacagentEventsLost, eval_time: 29m}
      - alertname: MacagentEventsLost
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, stage: kernel}
            exp_annotations:
              summary: Events were reported only as a number.

  - interval: 1m
    input_series:
      - {series: 'macagent_sink_up{sink="journald"}', values: 1x25 0x3 1 0x30}
    alert_rule_test:
      - {alertname: MacagentSinkDown, eval_time: 29m}
      - alertname: MacagentSinkDown
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, sink: journald}
            exp_annotations:
              summary: A sink takes no events. They wait in the spool until it is full.

  - interval: 1m
    input_series:
      - {series: 'macagent_kernel_failures_total', values: 3x39 4x20}
    alert_rule_test:
      - {alertname: MacagentKernelFailures, eval_time: 29m}
      - alertname: MacagentKernelFailures
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Acts were refused because a label could not be found or stored.

  - interval: 1m
    input_series:
      - {series: 'macagent_denials_total{rule="level"}', values: 0+400x60}
      - {series: 'macagent_denials_total{rule="integrity"}', values: 0x29 0+400x30}
    alert_rule_test:
      - {alertname: MacagentManyDenials, eval_time: 29m}
      - alertname: MacagentManyDenials
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: More than ten denials a second. Run macagent report.

  - interval: 1m
    input_series:
      - {series: 'macagent_label_records', values: 750x29 751x30}
      - {series: 'macagent_label_records_limit', values: 1000x60}
    alert_rule_test:
      - {alertname: MacagentRecordsFilling, eval_time: 29m}
      - alertname: MacagentRecordsFilling
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The table of labelled files is three quarters full. Raise max_records.

  - interval: 1m
    input_series:
      - {series: 'macagent_table_entries{table="threads"}', values: 750x29 751x30}
      - {series: 'macagent_table_limit{table="threads"}', values: 1000x60}
    alert_rule_test:
      - {alertname: MacagentTableFilling, eval_time: 29m}
      - alertname: MacagentTableFilling
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, table: threads}
            exp_annotations:
              summary: One of the kernel's shared tables is three quarters full.

  - interval: 1m
    input_series:
      - {series: 'macagent_table_holder_entries{table="threads", uid="1000"}', values: 75x29 76x30}
      - {series: 'macagent_table_holder_limit{table="threads", uid="1000"}', values: 100x60}
    alert_rule_test:
      - {alertname: MacagentShareFilling, eval_time: 29m}
      - alertname: MacagentShareFilling
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, table: threads, uid: "1000"}
            exp_annotations:
              summary: A user at a label has used three quarters of their share of a table.

  - interval: 1m
    input_series:
      - {series: 'macagent_table_refusals_total', values: 0x39 1x20}
    alert_rule_test:
      - {alertname: MacagentShareExceeded, eval_time: 29m}
      - alertname: MacagentShareExceeded
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Acts were refused for want of room in a table. The quota-exceeded events say whose.
