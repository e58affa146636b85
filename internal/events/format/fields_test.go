package format

import (
	"encoding/json"
	"flag"
	"maps"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/labels"
	kernel "macagent/internal/maps"
)

var update = flag.Bool("update", false, "write the Elasticsearch template anew")

// fill gives every field a value, so that a new one cannot be forgotten here.
func fill(v reflect.Value) {
	switch {
	case !v.CanSet():
	case v.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			fill(field)
		}
	case v.Kind() == reflect.String:
		v.SetString("/\xff/" + strings.Repeat("a", 64))
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.CanUint():
		v.SetUint(1)
	case v.CanInt():
		v.SetInt(1)
	}
}

// everyShape returns events that between them have every field.
func everyShape() (events []event.Event) {
	for action := range event.Actions {
		var full event.Event
		fill(reflect.ValueOf(&full).Elem())
		full.Action = action
		events = append(events, full)
		full.Offline, full.ObjectHidden, full.Failure = false, false, ""
		for _, full.Kind = range []kernel.ObjectKind{kernel.ObjectIPC, kernel.ObjectKernel, kernel.ObjectProcess} {
			events = append(events, full)
		}
		full.Path, full.Rule = "", labels.Allowed
		events = append(events, full)
		full.Address, full.Source = netip.MustParseAddrPort("127.0.0.1:1"), netip.IPv6Loopback()
		events = append(events, full, event.Event{Action: action})
	}
	return events
}

func flatRecord(t *testing.T, e *event.Event) map[string]any {
	return eventtest.Flatten(t, testRenderer().AppendECS(nil, e))
}

func TestFieldsAreThoseWritten(t *testing.T) {
	types, unseen := Fields(), Fields()
	for _, e := range everyShape() {
		for name, value := range flatRecord(t, &e) {
			_, isNumber := value.(float64)
			_, isBool := value.(bool)
			if kind := types[name]; kind == "" || isNumber != (kind == "long") || isBool != (kind == "boolean") {
				t.Fatalf("%s holds %v, and fields.go gives it the type %q", name, value, kind)
			}
			delete(unseen, name)
		}
	}
	if len(unseen) > 0 {
		t.Errorf("never written: %v", slices.Sorted(maps.Keys(unseen)))
	}
}

func TestShippedTemplateIsCurrent(t *testing.T) {
	const path = "../../../contrib/elasticsearch/macagent.json"
	want, err := IndexTemplate()
	eventtest.Must(t, err)
	if *update {
		eventtest.Must(t, os.WriteFile(path, want, 0o644))
	}
	got, err := os.ReadFile(path)
	if err != nil || string(got) != string(want) {
		t.Errorf("%s is out of date (%v): run go test ./internal/events/format -run Template -update", path, err)
	}
	if kind := eventtest.Flatten(t, got)["template.mappings.properties.event.properties.action.type"]; kind != "keyword" {
		t.Errorf("event.action has the type %v", kind)
	}
}

// The types that ECS 8.11 expects with each category that we use.
var expectedTypes = map[string]string{
	"configuration":       "access change creation deletion info",
	"file":                "access change creation deletion info",
	"host":                "access change end info start",
	"intrusion_detection": "allowed denied info",
	"network":             "access allowed connection denied end info protocol start",
	"process":             "access change end info start",
	"session":             "start end info",
}

func TestECSExpectsEachTypeWithItsCategories(t *testing.T) {
	for _, e := range everyShape() {
		var categories, types, expected []string
		category, kind := categorize(&e)
		eventtest.Must(t, json.Unmarshal([]byte(category), &categories))
		eventtest.Must(t, json.Unmarshal([]byte(kind), &types))
		for _, category := range categories {
			expected = append(expected, strings.Fields(expectedTypes[category])...)
		}
		if e.Denied() && e.Action == event.SessionStarted { // a refused launch is an access-denied
			continue
		}
		for _, kind := range types {
			if !slices.Contains(expected, kind) {
				t.Errorf("%s: ECS does not expect %s with %s", e.Action, kind, categories)
			}
		}
	}
	refused := event.Event{Action: event.ModeChanged, Rule: labels.RuleIntegrity, Failure: "no"}
	if category, kind := categorize(&refused); !strings.HasPrefix(category, `["configuration"`) || kind != `["change","denied"]` {
		t.Errorf("readers know a refusal by configuration and denied, not %s and %s", category, kind)
	}
}

func TestEveryDeedIsFilledIn(t *testing.T) {
	var e event.Event
	fill(reflect.ValueOf(&e).Elem())
	for action, traits := range event.Actions {
		for _, part := range strings.Split(traits.Deed, "{")[1:] {
			field, _, _ := strings.Cut(part, "}")
			if e.Offline = false; testRenderer().deedField(&e, field, 100) == "" {
				t.Errorf("%s: nothing fills in {%s}", action, field)
			}
		}
	}
}
