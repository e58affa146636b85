package query

import (
	"os/exec"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"macagent/internal/events/eventtest"
	"macagent/internal/labels"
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

func TestEveryFixClearsItsGroup(t *testing.T) {
	anyLabel := rapid.Custom(func(t *rapid.T) labels.Label {
		small := rapid.Uint8Max(3)
		return labels.Label{
			Classification: labels.Classification{Level: small.Draw(t, "level"), Categories: labels.Categories(small.Draw(t, "categories"))},
			Integrity:      labels.Integrity(small.Draw(t, "integrity")),
		}
	})
	rapid.Check(t, func(t *rapid.T) {
		g := groupKey{subject: labels.Subject{Label: anyLabel.Draw(t, "subject")}, object: anyLabel.Draw(t, "object")}
		g.object.Flags = rapid.SampledFrom([]labels.Flags{0, labels.SSI, labels.CCNR, labels.IInh}).Draw(t, "flags")
		access := labels.Access(rapid.IntRange(1, 7).Draw(t, "access"))
		if g.rule = labels.Decide(g.subject, g.object, access); g.rule == labels.Allowed {
			return
		}
		fixes := proposeFixes(g, access, true)
		if len(fixes) != 2 || labels.Decide(labels.Subject{Label: fixes[0].Label}, g.object, access) != labels.Allowed ||
			labels.Decide(g.subject, fixes[1].Label, access) != labels.Allowed {
			t.Fatalf("%v to %v on %v: %+v", g.subject, access, g.object, fixes)
		}
	})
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
