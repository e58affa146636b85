# Ships a file sink's ECS records to Elasticsearch. This file has not been run.
sources:
  macagent_file:
    type: file
    include: [/var/log/macagent/events.json]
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
