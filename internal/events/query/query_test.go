package query

import (
	"os/exec"
	"strings"
	"testing"

	"macagent/internal/events/eventtest"
)

func TestMain(m *testing.M) { eventtest.Main(m) }

func TestFilters(t *testing.T) {
	e := eventtest.ExampleDenial()
	for want, filters := range map[bool][]Filter{
		true: {
			{}, {Label: new(eventtest.Label("2:0:1"))}, {Label: new(eventtest.Label("2:0:2"))}, {Rules: []string{"level", "categories"}},
			{Path: []byte("/")}, {Path: []byte("/srv/")}, {Path: []byte("/srv/plan.txt")},
			{User: "root"}, {User: "alice"}, {User: "1000"}, {Since: e.Time, Until: e.Time},
		},
		false: {
			{Label: new(eventtest.Label("2:0:3"))}, {Label: new(eventtest.Label("0"))}, {Rules: []string{"level"}}, {Path: []byte("/srv/plan")},
			{User: "bob"}, {Since: e.Time.Add(1)}, {Until: e.Time.Add(-1)}, {User: "root", Path: []byte("/etc")},
		},
	} {
		for _, f := range filters {
			if f.matches(&e) != want {
				t.Errorf("%+v: want %v", f, want)
			}
		}
	}
}

func TestShellReadsBackQuotedNames(t *testing.T) {
	names := []string{"/a-b", "/a b", "/it's", `/back\slash`, "/$HOME`x`", "/план", "/new\nline'$x\\", "/\xff\x1b[2Jab"}
	script := `printf '%s\0'`
	for _, name := range names {
		script += " " + shellQuote(name)
	}
	eventtest.CheckPrintable(t, []byte(script))
	out, err := exec.Command("bash", "-c", script).Output()
	eventtest.Must(t, err)
	if want := strings.Join(names, "\x00") + "\x00"; string(out) != want {
		t.Errorf("%s printed %q", script, out)
	}
}
