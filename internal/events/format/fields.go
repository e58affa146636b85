package format

import (
	"encoding/json"
	"strings"
)

// fields lists every field of an ECS record under its Elasticsearch type. A
// test holds it against what AppendECS writes.
var fields = map[string]string{
	"date": "@timestamp",
	"text": "message",
	"ip":   "destination.ip source.ip",
	"boolean": `
		macagent.offline macagent.recursive macagent.truncated`,
	"long": `
		destination.port event.sequence process.parent.pid process.pid
		macagent.changes macagent.count macagent.lost.events macagent.quota.refusals
		macagent.lowered.declassified macagent.lowered.objects
		macagent.peer.capability macagent.peer.id macagent.peer.pid`,
	"binary": `
		macagent.base64.cgroup macagent.base64.command macagent.base64.executable
		macagent.base64.name macagent.base64.path macagent.base64.target`,
	"keyword": `
		agent.type agent.version container.id ecs.version file.path host.hostname host.name
		event.action event.category event.id event.kind event.module event.outcome event.reason event.type
		process.executable process.name user.id user.name
		macagent.access macagent.mode macagent.object_type macagent.privileges macagent.rule
		macagent.object macagent.object_name macagent.previous macagent.previous_name
		macagent.subject macagent.subject_name macagent.lowered.highest macagent.lowered.highest_name
		macagent.cgroup.id macagent.cgroup.path macagent.login.id macagent.login.name
		macagent.command macagent.granted macagent.host_path macagent.service macagent.target
		macagent.lost.stage macagent.quota.table`,
}

// Fields returns the Elasticsearch type of each field of an ECS record, by its dotted name.
func Fields() map[string]string {
	types := map[string]string{}
	for kind, names := range fields {
		for name := range strings.FieldsSeq(names) {
			types[name] = kind
		}
	}
	return types
}

// IndexTemplate returns an Elasticsearch index template for the records.
// Without one, a search for agent-unloaded finds every action with "agent" in it.
func IndexTemplate() ([]byte, error) {
	type object = map[string]any
	// Lucene refuses a longer term, and with it the whole record.
	keyword := object{"type": "keyword", "ignore_above": 8191}
	mappings := object{
		// For the fields of a later version.
		"dynamic_templates": []object{{"strings": object{"match_mapping_type": "string", "mapping": keyword}}},
		"date_detection":    false,
	}
	child := func(parent object, name string) object {
		found, _ := parent[name].(object)
		if found == nil {
			found = object{}
			parent[name] = found
		}
		return found
	}
	for name, kind := range Fields() {
		field := mappings
		for step := range strings.SplitSeq(name, ".") {
			field = child(child(field, "properties"), step)
		}
		if field["type"] = kind; kind == "keyword" {
			field["ignore_above"] = keyword["ignore_above"]
		}
	}
	text, err := json.MarshalIndent(object{
		"index_patterns": []string{"macagent*"},
		"priority":       200,
		"template":       object{"mappings": mappings},
		"_meta":          object{"description": "Events of macagent", "ecs_version": ecsVersion},
	}, "", "  ")
	return append(text, '\n'), err
}
