package format

import (
	"encoding/json"
	"io/fs"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"macagent/contrib"
	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/labels"
)

// sigmaMatches evaluates as much of Sigma as the shipped rules use.
func sigmaMatches(t *testing.T, rule, line []byte) bool {
	var parsed struct{ Detection map[string]any }
	eventtest.Must(t, yaml.Unmarshal(rule, &parsed))
	selects := func(name string) bool {
		for key, want := range parsed.Detection[name].(map[string]any) {
			path, modifier, _ := strings.Cut(key, "|")
			var value any
			eventtest.Must(t, json.Unmarshal(line, &value))
			for step := range strings.SplitSeq(path, ".") {
				object, _ := value.(map[string]any)
				value = object[step]
			}
			matched := value == want
			if list, isList := want.([]any); isList {
				matched = slices.Contains(list, value)
			} else if text, isText := value.(string); isText && modifier == "re" {
				matched = regexp.MustCompile(want.(string)).MatchString(text)
			}
			if !matched {
				return false
			}
		}
		return true
	}
	return slices.ContainsFunc(strings.Split(parsed.Detection["condition"].(string), " or "), func(term string) bool {
		wanted, unwanted, excepts := strings.Cut(term, " and not ")
		return selects(wanted) && (!excepts || !selects(unwanted))
	})
}

func TestSigmaRulesMatchTheirEventsAlone(t *testing.T) {
	examples := map[string][]event.Event{
		"enforcement_ended":    {{Action: event.AgentUnloaded}, {Action: event.ModeChanged, Permissive: true}, {Action: event.AgentStarted, Permissive: true}},
		"confined_root_denied": {{Action: event.AccessDenied, Process: event.Process{PID: 5}, Rule: labels.RuleIntegrity}},
		"declassified":         {{Action: event.LabelChanged, Old: eventtest.Label("0:0:1"), Object: eventtest.Label("0:63:0:ccnr")}},
		"events_lost":          {{Action: event.EventsLost}},
		"none": {
			eventtest.ExampleDenial(), {Action: event.AccessDenied, Rule: labels.RuleIntegrity}, {Action: event.ModeChanged}, {Action: event.AgentUnloaded, Failure: "refused"},
			{Action: event.LabelChanged, Old: eventtest.Label("0:63")}, {Action: event.LabelChanged, Old: eventtest.Label("2"), Object: eventtest.Label("1")},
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
				line := testRenderer().AppendECS(nil, &e)
				if got := sigmaMatches(t, rule, line); got != (file == "sigma/"+name+".yml") {
					t.Errorf("%s gives %v for %s", file, got, line)
				}
			}
		}
	}
}
