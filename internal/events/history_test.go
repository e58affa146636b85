package events

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

var auditor = Viewer{Auditor: true}

func history(t testing.TB, p *Pipeline, v Viewer, q Query) string {
	t.Helper()
	var out []byte
	must(t, p.History(t.Context(), v, q, func(lines []byte) error {
		out = append(out, lines...)
		return nil
	}))
	return string(out)
}

func TestFilters(t *testing.T) {
	e := exampleDenial()
	for want, filters := range map[bool][]Filter{
		true: {
			{}, {Label: new(label("2:0:1"))}, {Label: new(label("2:0:2"))}, {Rules: []string{"level", "categories"}},
			{Path: []byte("/")}, {Path: []byte("/srv/")}, {Path: []byte("/srv/plan.txt")},
			{User: "root"}, {User: "alice"}, {User: "1000"}, {Since: e.Time, Until: e.Time},
		},
		false: {
			{Label: new(label("2:0:3"))}, {Label: new(label("0"))}, {Rules: []string{"level"}}, {Path: []byte("/srv/plan")},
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

func TestFollowShowsTheLastFewThenNewOnes(t *testing.T) {
	p := openPipeline(t, testOptions(t.TempDir()))
	k := flood(t, &playback{}, 5, 30)
	k.playInto(t, p)
	var out output
	done := make(chan error)
	go func() {
		done <- p.History(context.Background(), auditor, Query{Follow: true, JSON: true}, func(lines []byte) error {
			_, err := out.Write(lines)
			return err
		})
	}()
	eventually(t, "the backlog", func() bool { return len(out.bytes()) > 0 })
	k.add(t, denialReport(6, "/new")).playInto(t, p)
	must(t, p.Close())
	err := <-done
	got := parseLines(t, out.bytes())
	if !errors.Is(err, ErrClosed) || len(got) != 11 || got[0].Event.Sequence != 21 || got[10].File.Path != "/new" {
		t.Errorf("ended with %v after %+v", err, got)
	}
}

func TestOthersSeeOnlyNamesTheyCouldFind(t *testing.T) {
	root, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	for _, name := range []string{"open/memo", "closed/codename/plan"} {
		must(t, os.MkdirAll(filepath.Join(root, name), 0o755))
	}
	high, foreign, program := denialReport(8, root+"/open/memo"), denialReport(9, root+"/open/memo"), denialReport(10, "")
	high.Subject, foreign.UID = 2, 4242
	program.Name, program.Executable = "plan", root+"/closed/codename/plan"
	p := openPipeline(t, testOptions(t.TempDir()))
	p.Audit(Event{Action: LabelChanged, Path: root + "/closed/codename"})
	new(playback).add(t, denialReport(5, root+"/open/memo"), denialReport(6, root+"/closed/codename/plan"),
		denialReport(7, root+"/gone/codename"), high, foreign, program, maps.KernelEvent{Type: maps.EventLoss, Denials: 3},
	).playInto(t, p)

	viewer := Viewer{Subject: labels.Subject{Label: label("1:63")}, MayList: func(fd int) bool {
		path, _ := os.Readlink("/proc/self/fd/" + strconv.Itoa(fd))
		return path != root+"/closed"
	}}
	lines := history(t, p, viewer, Query{JSON: true})
	var got []string
	for _, r := range parseLines(t, []byte(lines)) {
		got = append(got, strconv.Itoa(int(r.Process.PID))+strings.TrimPrefix(r.File.Path, root)+r.Event.ID)
	}
	if want := []string{"5/open/memo", "6/closed/(hidden)", "7/(hidden)", "9/open/memo", "10"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	report, err := p.Report(t.Context(), viewer, Filter{})
	must(t, err)
	for _, g := range report.Groups {
		lines += g.Program + g.Target + g.ObjectName + fmt.Sprint(g.Fixes)
	}
	if regexp.MustCompile("codename|plan|Секретно|2:0:0x0|level 2").MatchString(lines) || !report.Limited || report.Lost != 0 {
		t.Errorf("too much is shown: %+v\n%s", report, lines)
	}

	guess := Query{Filter: Filter{Path: []byte(root + "/closed/codename")}}
	if got := history(t, p, viewer, guess); got != "" {
		t.Errorf("a filter confirms the name: %s", got)
	}
	if got := history(t, p, auditor, guess); strings.Count(got, "\n") != 2 {
		t.Errorf("the auditor gets %s", got)
	}
	viewer.UID = 4243
	if got := history(t, p, viewer, Query{}); got != "" {
		t.Errorf("another user gets %s", got)
	}
}

func TestReportGroupsDenials(t *testing.T) {
	folded, write := denialReport(6, "/a"), denialReport(7, "/a")
	folded.Denials, write.Access = 40, labels.Write
	p := openPipeline(t, testOptions(t.TempDir()))
	new(playback).add(t, denialReport(5, "/b c"), denialReport(5, "/a"), folded, write,
		maps.KernelEvent{Type: maps.EventLoss, Denials: 3, SinceBoot: time.Second}).playInto(t, p)

	report, err := p.Report(t.Context(), auditor, Filter{})
	must(t, err)
	if g := report.Groups; len(g) != 2 || g[0].Count != 42 || g[0].Access != "read,write" || report.Lost != 3 {
		t.Fatalf("got %+v", report)
	}
	want := []Fix{
		{"subject", label("2"), "macagent exec --label 2:0:0x0 -- /usr/bin/cat", ""},
		{"object", label("1"), "macagent label set 1:0:0x0 '/b c'", "declassifies it"},
	}
	if got := report.Groups[1].Fixes; !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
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
	checkPrintable(t, []byte(script))
	out, err := exec.Command("bash", "-c", script).Output()
	must(t, err)
	if want := strings.Join(names, "\x00") + "\x00"; string(out) != want {
		t.Errorf("%s printed %q", script, out)
	}
}
