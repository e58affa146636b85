package format

import (
	"io/fs"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"macagent/contrib"
	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/labels"
)

// sigmaMatches evaluates as much of Sigma as the shipped rules use. That leaves
// out regular expressions, whose dialect differs from one SIEM to the next.
func sigmaMatches(t *testing.T, rule []byte, record map[string]any) bool {
	var parsed struct{ Detection map[string]any }
	eventtest.Must(t, yaml.Unmarshal(rule, &parsed))
	selects := func(name string) bool {
		all := true
		for key, want := range parsed.Detection[name].(map[string]any) {
			field, modifier, _ := strings.Cut(key, "|")
			list, isList := want.([]any)
			switch kind := Fields()[field]; {
			case modifier == "gte" && kind == "long":
				number, present := record[field].(float64)
				all = all && present && number >= float64(want.(int))
			case modifier == "" && kind == "keyword":
				all = all && (isList && slices.Contains(list, record[field]) || !isList && record[field] == want)
			default:
				t.Fatalf("%s does not suit a field of the type %q", key, kind)
			}
		}
		return all
	}
	return slices.ContainsFunc(strings.Split(parsed.Detection["condition"].(string), " or "), selects)
}

func TestSigmaRulesMatchTheirEventsAlone(t *testing.T) {
	label := eventtest.Label
	examples := map[string][]event.Event{
		"enforcement_ended": {
			{Action: event.AgentUnloaded}, {Action: event.AgentUnloaded, Offline: true},
			{Action: event.ModeChanged, Permissive: true}, {Action: event.AgentStarted, Permissive: true},
		},
		"confined_root_denied": {{Action: event.AccessDenied, Process: event.Process{PID: 5}, Rule: labels.RuleIntegrity}},
		"declassified": {
			{Action: event.LabelChanged, Old: label("2"), Object: label("1"), Lowered: 1, Declassified: 1},
			{Action: event.LabelChanged, Recursive: true, Lowered: 9, Declassified: 4, Highest: label("2")},
		},
		"database_restored": {{Action: event.BackupRestored, Offline: true}},
		"events_lost":       {{Action: event.EventsLost}},
		"none": {
			eventtest.ExampleDenial(), {Action: event.AccessDenied, Rule: labels.RuleIntegrity}, {Action: event.ModeChanged},
			{Action: event.AgentUnloaded, Failure: "refused"}, {Action: event.AgentStarted}, {Action: event.BackupMade},
			{Action: event.LabelChanged, Old: label("0:63"), Lowered: 1}, {Action: event.LabelChanged, Object: label("1")},
		},
	}
	files, err := fs.Glob(contrib.Files, "sigma/*.yml")
	if err != nil || len(files) != len(examples)-1 {
		t.Fatalf("rules %q, error %v", files, err)
	}
	for _, file := range files {
		rule, err := contrib.Files.ReadFile(file)
		eventtest.Must(t, err)
		for name, events := range examples {
			for _, e := range events {
				record := flatRecord(t, &e)
				if got := sigmaMatches(t, rule, record); got != (file == "sigma/"+name+".yml") {
					t.Errorf("%s gives %v for %v", file, got, record)
				}
			}
		}
	}
}
