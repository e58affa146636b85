package events

import (
	"encoding/json"
	"io/fs"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"macagent/contrib"
	"macagent/internal/labels"
)

// sigmaMatches evaluates as much of Sigma as the shipped rules use.
func sigmaMatches(t *testing.T, rule, line []byte) bool {
	var parsed struct{ Detection map[string]any }
	must(t, yaml.Unmarshal(rule, &parsed))
	selects := func(name string) bool {
		for key, want := range parsed.Detection[name].(map[string]any) {
			path, modifier, _ := strings.Cut(key, "|")
			var value any
			must(t, json.Unmarshal(line, &value))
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
	examples := map[string][]Event{
		"enforcement_ended":    {{Action: AgentUnloaded}, {Action: ModeChanged, Permissive: true}, {Action: AgentStarted, Permissive: true}},
		"confined_root_denied": {{Action: AccessDenied, Process: Process{PID: 5}, Rule: labels.RuleIntegrity}},
		"declassified":         {{Action: LabelChanged, Old: label("0:0:1"), Object: label("0:63:0:ccnr")}},
		"events_lost":          {{Action: EventsLost}},
		"none": {
			exampleDenial(), {Action: AccessDenied, Rule: labels.RuleIntegrity}, {Action: ModeChanged}, {Action: AgentUnloaded, Failure: "refused"},
			{Action: LabelChanged, Old: label("0:63")}, {Action: LabelChanged, Old: label("2"), Object: label("1")},
		},
	}
	files, err := fs.Glob(contrib.Files, "sigma/*.yml")
	if err != nil || len(files) != len(examples)-1 {
		t.Fatalf("rules %q, error %v", files, err)
	}
	for _, file := range files {
		rule, err := contrib.Files.ReadFile(file)
		must(t, err)
		for name, events := range examples {
			for _, e := range events {
				line := testRenderer().appendECS(nil, &e)
				if got := sigmaMatches(t, rule, line); got != (file == "sigma/"+name+".yml") {
					t.Errorf("%s gives %v for %s", file, got, line)
				}
			}
		}
	}
}
