# Alert rules for rule_files: in prometheus.yml. They expect the job to be called macagent.
groups:
  - name: macagent
    rules:
      - alert: MacagentDown
        expr: up{job="macagent"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The agent does not answer. Users with a clearance cannot log in, or it was unloaded.

      - alert: MacagentPermissive
        expr: macagent_mode{mode="permissive"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Denials are reported but not enforced.

      - alert: MacagentEventsLost
        expr: increase(macagent_lost_events_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Events were reported only as a number.

      - alert: MacagentSinkDown
        expr: macagent_sink_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A sink takes no events. They wait in the spool until it is full.

      - alert: MacagentKernelFailures
        expr: increase(macagent_kernel_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Acts were refused because a label could not be found or stored.

      - alert: MacagentManyDenials
        expr: sum without (rule) (rate(macagent_denials_total[5m])) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than ten denials a second. Run macagent report.

      - alert: MacagentRecordsFilling
        expr: macagent_label_records / macagent_label_records_limit > 0.75
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The table of labelled files is three quarters full. Raise max_records.

      - alert: MacagentTableFilling
        expr: macagent_table_entries{table!="records"} / macagent_table_limit > 0.75
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: One of the kernel's shared tables is three quarters full.

      - alert: MacagentShareFilling
        expr: macagent_table_holder_entries / macagent_table_holder_limit > 0.75
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A user at a label has used three quarters of their share of a table.

      - alert: MacagentShareExceeded
        expr: increase(macagent_table_refusals_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Acts were refused for want of room in a table. The quota-exceeded events say whose.
