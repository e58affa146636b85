# Ships the package's event log to Elasticsearch. Vector itself has not run this file.
#
# First let Vector read the log. In /etc/macagent/config.yaml:
#
#   events: {sinks: [{type: file, path: /var/log/macagent/events.jsonl, group: vector}]}
#
# Then load ../elasticsearch/macagent.json, before the first event arrives.
sources:
  macagent_file:
    type: file
    # With the rotated files, so that an outage of Vector loses nothing.
    include: ["/var/log/macagent/events.jsonl*"]
    max_line_bytes: 131072

transforms:
  macagent:
    type: remap
    inputs: [macagent_file]
    source: |
      . = object!(parse_json!(.message))
      ._id = .event.id

sinks:
  macagent_elasticsearch:
    type: elasticsearch
    inputs: [macagent]
    endpoints: ["https://elasticsearch.example.org:9200"]
    # A repeated event replaces its first copy.
    id_key: _id
    bulk:
      index: macagent
