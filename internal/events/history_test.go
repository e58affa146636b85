package events

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/events/query"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

var auditor = query.Viewer{Auditor: true}

func history(t testing.TB, p *Pipeline, v query.Viewer, q query.Query) string {
	t.Helper()
	var out []byte
	eventtest.Must(t, p.Trail().History(t.Context(), v, q, func(lines []byte) error {
		out = append(out, lines...)
		return nil
	}))
	return string(out)
}

func TestFollowShowsTheLastFewThenNewOnes(t *testing.T) {
	p := openPipeline(t, testOptions(t.TempDir()))
	k := flood(t, &playback{}, 5, 30)
	k.playInto(t, p)
	var out output
	done := make(chan error)
	go func() {
		done <- p.Trail().History(context.Background(), auditor, query.Query{Follow: true, JSON: true}, func(lines []byte) error {
			_, err := out.Write(lines)
			return err
		})
	}()
	eventually(t, "the backlog", func() bool { return len(out.bytes()) > 0 })
	k.add(t, kernelDenial(6, "/new")).playInto(t, p)
	eventtest.Must(t, p.Close())
	err := <-done
	got := eventtest.ParseLines(t, out.bytes())
	if !errors.Is(err, query.ErrClosed) || len(got) != 11 || got[0].Event.Sequence != 21 || got[10].File.Path != "/new" {
		t.Errorf("ended with %v after %+v", err, got)
	}
}

func TestOthersSeeOnlyNamesTheyCouldFind(t *testing.T) {
	root, err := filepath.EvalSymlinks(t.TempDir())
	eventtest.Must(t, err)
	for _, name := range []string{"open/memo", "closed/codename/plan"} {
		eventtest.Must(t, os.MkdirAll(filepath.Join(root, name), 0o755))
	}
	high, foreign, program := kernelDenial(8, root+"/open/memo"), kernelDenial(9, root+"/open/memo"), kernelDenial(10, "")
	high.Subject, foreign.UID = 2, 4242
	program.Name, program.Executable = "plan", root+"/closed/codename/plan"
	p := openPipeline(t, testOptions(t.TempDir()))
	p.Audit(event.Event{Action: event.LabelChanged, Path: root + "/closed/codename"})
	new(playback).add(t, kernelDenial(5, root+"/open/memo"), kernelDenial(6, root+"/closed/codename/plan"),
		kernelDenial(7, root+"/gone/codename"), high, foreign, program, maps.KernelEvent{Type: maps.EventLoss, Denials: 3},
	).playInto(t, p)

	viewer := query.Viewer{Subject: labels.Subject{Label: eventtest.Label("1:63")}, MayList: func(fd int) bool {
		path, _ := os.Readlink("/proc/self/fd/" + strconv.Itoa(fd))
		return path != root+"/closed"
	}}
	lines := history(t, p, viewer, query.Query{JSON: true})
	var got []string
	for _, r := range eventtest.ParseLines(t, []byte(lines)) {
		got = append(got, strconv.Itoa(int(r.Process.PID))+strings.TrimPrefix(r.File.Path, root)+r.Event.ID)
	}
	if want := []string{"5/open/memo", "6/closed/(hidden)", "7/(hidden)", "9/open/memo", "10"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	report, err := p.Trail().Report(t.Context(), viewer, query.Request{})
	eventtest.Must(t, err)
	for _, g := range report.Groups {
		lines += g.Program + g.Target + g.ObjectName + fmt.Sprint(g.Fixes)
	}
	if regexp.MustCompile("codename|plan|Секретно|2:0:0x0|level 2").MatchString(lines) || !report.Limited || report.Lost != 0 {
		t.Errorf("too much is shown: %+v\n%s", report, lines)
	}

	guess := query.Query{Filter: query.Filter{Path: []byte(root + "/closed/codename")}}
	if got := history(t, p, viewer, guess); got != "" {
		t.Errorf("a filter confirms the name: %s", got)
	}
	if got := history(t, p, auditor, guess); strings.Count(got, "\n") != 2 {
		t.Errorf("the auditor gets %s", got)
	}
	viewer.UID = 4243
	if got := history(t, p, viewer, query.Query{}); got != "" {
		t.Errorf("another user gets %s", got)
	}
}

func TestReportGroupsDenials(t *testing.T) {
	folded, write := kernelDenial(6, "/a"), kernelDenial(7, "/a")
	folded.Denials, write.Access = 40, labels.Write
	p := openPipeline(t, testOptions(t.TempDir()))
	new(playback).add(t, kernelDenial(5, "/b c"), kernelDenial(5, "/a"), folded, write,
		maps.KernelEvent{Type: maps.EventLoss, Denials: 3, SinceBoot: time.Second}).playInto(t, p)

	report, err := p.Trail().Report(t.Context(), auditor, query.Request{})
	eventtest.Must(t, err)
	if g := report.Groups; len(g) != 2 || g[0].Count != 42 || g[0].Access != "read,write" || report.Lost != 3 {
		t.Fatalf("got %+v", report)
	}
}

func TestReportCountsDirectoriesWithTheFileBehindThem(t *testing.T) {
	p := openPipeline(t, testOptions(t.TempDir()))
	for _, dir := range []string{"/srv/a", "/srv/a/b", "/srv/ab"} {
		p.Audit(event.Event{
			Action: event.AccessDenied, Kind: maps.ObjectDirectory, Path: dir, Access: labels.Read, Rule: labels.RuleLevel,
		})
	}
	p.Audit(event.Event{Action: event.AccessDenied, Path: "/srv/a/b/plan", Access: labels.Read, Rule: labels.RuleLevel})
	report, err := p.Trail().Report(t.Context(), auditor, query.Request{Summarize: true, Fold: true})
	eventtest.Must(t, err)
	if g := report.Groups; len(g) != 2 || g[0].Target != "/srv/a/b/plan" || g[0].Count != 3 || g[1].Target != "/srv/ab" || report.Summary.Denials != 4 {
		t.Errorf("got %+v", report)
	}
	report, err = p.Trail().Report(t.Context(), auditor, query.Request{})
	eventtest.Must(t, err)
	for _, g := range report.Groups {
		if len(report.Groups) != 4 || g.Count != 1 || g.OnTheWay != (g.Target == "/srv/a" || g.Target == "/srv/a/b") {
			t.Errorf("unfolded, got %+v of %d", g, len(report.Groups))
		}
	}
}

func TestALoggedLineIsShownOnlyAtItsLabel(t *testing.T) {
	p := openPipeline(t, testOptions(t.TempDir()))
	secret := labels.Subject{Label: eventtest.Label("2")}
	p.Audit(event.Event{Action: event.Logged, Subject: secret, Message: "sudo: ls\nplan"})
	if got := history(t, p, auditor, query.Query{}); got != "" {
		t.Errorf("the auditor gets %s", got)
	}
	viewer := query.Viewer{Subject: secret, MayList: func(int) bool { return true }}
	if got := history(t, p, viewer, query.Query{}); !strings.HasSuffix(got, `logged: sudo: ls\x0aplan`+"\n") {
		t.Errorf("a viewer at its label gets %q", got)
	}
}
