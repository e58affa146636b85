// Package eventtest holds what the tests of the audit trail's packages share.
package eventtest

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"

	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

// Must ends the test on an error.
func Must(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Label parses a numeric label.
func Label(text string) (l labels.Label) {
	if err := l.UnmarshalText([]byte(text)); err != nil {
		panic(err)
	}
	return l
}

// ExampleNames are those of the tanks and the aircraft.
var ExampleNames, _ = labels.NewNames(labels.DefaultHigh, labels.Definitions{
	Levels:     map[string]uint8{"ДСП": 1, "Секретно": 2},
	Categories: map[string]labels.Categories{"Танки": 1, "Самолёты": 2},
})

// ExampleDenial is a read across categories.
func ExampleDenial() event.Event {
	return event.Event{
		Action: event.AccessDenied, Time: time.Date(2026, 3, 4, 5, 6, 7, 890123456, time.UTC),
		Process: event.Process{
			PID: 41, PPID: 40, UID: 0, LoginUID: 1000, User: "root", LoginUser: "alice",
			Name: "cat", Executable: "/usr/bin/cat", CgroupID: 77, Cgroup: "/user.slice",
		},
		Subject: labels.Subject{Label: Label("2:0:2")}, Object: Label("2:0:1"), Path: "/srv/plan.txt",
		Access: labels.Read, Rule: labels.RuleCategories, Kind: maps.ObjectFile, Count: 1,
		Run: 0xabc, Sequence: 9,
	}
}

// Record is the part of an ECS line that the tests look at.
type Record struct {
	Event struct {
		ID, Action string
		Sequence   uint64
	}
	Process struct {
		PID              uint32
		Name, Executable string
	}
	File     struct{ Path string }
	Macagent struct {
		Count     uint64
		Mode      string
		Truncated bool
		Lost      struct{ Stage string }
		Base64    struct{ Path, Name, Executable []byte }
	}
}

// ParseLines decodes ECS lines.
func ParseLines(t rapid.TB, lines []byte) (records []Record) {
	t.Helper()
	for line := range bytes.Lines(lines) {
		var r Record
		Must(t, json.Unmarshal(line, &r))
		records = append(records, r)
	}
	return records
}

// CheckPrintable ends the test unless the text is one line that a terminal only shows.
func CheckPrintable(t rapid.TB, line []byte) {
	t.Helper()
	text := strings.Replace(string(line), "- \ufeffCEF", "", 1)
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		t.Fatalf("not one printable line: %q", line)
	}
}

// Main runs a package's tests with a fixed seed.
func Main(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// Flatten returns the values of a JSON object by their dotted names.
func Flatten(t rapid.TB, text []byte) map[string]any {
	t.Helper()
	var top map[string]any
	Must(t, json.Unmarshal(text, &top))
	flat := map[string]any{}
	var add func(prefix string, object map[string]any)
	add = func(prefix string, object map[string]any) {
		for key, value := range object {
			if inner, nested := value.(map[string]any); nested {
				add(prefix+key+".", inner)
			} else {
				flat[prefix+key] = value
			}
		}
	}
	add("", top)
	return flat
}
