package events

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/events/format"
	"macagent/internal/events/query"
	"macagent/internal/events/sink"
	"macagent/internal/maps"
)

func flood(t testing.TB, k *playback, pid uint32, n int) *playback {
	for i := range n {
		k.add(t, kernelDenial(pid, fmt.Sprintf("/srv/flood/%0100d", i)))
	}
	return k
}

func readRecords(t testing.TB, path string) []eventtest.Record {
	t.Helper()
	data, err := os.ReadFile(path)
	eventtest.Must(t, err)
	return eventtest.ParseLines(t, data)
}

func TestKernelEventsAndAuditsReachTheDefaultSink(t *testing.T) {
	var out output
	opts := testOptions(t.TempDir())
	opts.Stdout = &out
	p := openPipeline(t, opts)
	p.Audit(event.Event{Action: event.AgentStarted})
	k := new(playback).add(t,
		maps.KernelEvent{Type: maps.EventSession, PID: 5}, kernelDenial(5, "/a"), maps.KernelEvent{Type: maps.EventLoss, Denials: 7})
	k.records = append(k.records, []byte("short"))
	k.playInto(t, p)
	settled(t, p)

	var got []string
	for _, r := range eventtest.ParseLines(t, out.bytes()) {
		got = append(got, fmt.Sprint(r.Event.Sequence, " ", r.Event.Action, " ", r.Process.PID, " ", r.Macagent.Count, r.Macagent.Lost.Stage))
	}
	want := []string{
		fmt.Sprint("1 agent-started ", os.Getpid(), " 0"), "2 session-started 5 0", "3 access-denied 5 1",
		"4 events-lost 0 7kernel", "5 events-lost 0 0agent",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestRecordsSpooledButNotReleasedAreNotDoubled(t *testing.T) {
	opts := testOptions(t.TempDir())
	opts.EventsFile = filepath.Join(t.TempDir(), "events.json")
	k := flood(t, &playback{}, 5, 10)
	p := openPipeline(t, opts)
	k.playInto(t, p)
	eventtest.Must(t, p.Close())

	k.released = 0
	p = openPipeline(t, opts)
	flood(t, k, 6, 5).playInto(t, p)
	settled(t, p)
	if records := readRecords(t, opts.EventsFile); len(records) != 15 || records[14].Event.Sequence != 15 {
		t.Errorf("got %+v", records)
	}
}

func TestEventsStayInTheRingWhileTheSpoolFails(t *testing.T) {
	opts := testOptions(t.TempDir())
	p := openPipeline(t, opts)
	dir := filepath.Join(opts.StateDir, spoolDir)
	eventtest.Must(t, os.RemoveAll(dir))
	k := flood(t, &playback{}, 5, 3)
	c := &collector{Pipeline: p, kernel: k, ring: k}
	if err := c.drain(); err == nil || k.released != 0 {
		t.Fatalf("error %v, released %d", err, k.released)
	}
	p.Audit(event.Event{Action: event.ModeChanged})

	eventtest.Must(t, os.Mkdir(dir, 0o700))
	eventtest.Must(t, c.drain())
	eventually(t, "the lost audit event to be reported", func() bool { return p.spool.End().Records() == 4 })
	if got := history(t, p, auditor, query.Query{}); !strings.Contains(got, "1 events standing for 0 denials were lost in the agent") {
		t.Errorf("the history is %s", got)
	}
}

// gate is a sink's writer that blocks until it is opened.
type gate struct {
	output
	opened chan struct{}
}

func (g *gate) Write(p []byte) (int, error) {
	<-g.opened
	return g.output.Write(p)
}

func TestStalledSinkDelaysNoOtherAndLosesOnlyFlood(t *testing.T) {
	const made = 10000
	file := filepath.Join(t.TempDir(), "events.json")
	opts := testOptions(t.TempDir(), sink.Config{Type: sink.Stdout}, sink.Config{Type: sink.File, Path: file})
	stalled := &gate{opened: make(chan struct{})}
	opts.Stdout, opts.Config.SpoolMB = stalled, 1
	p := openPipeline(t, opts)

	k := &playback{}
	c := &collector{Pipeline: p, kernel: k, ring: k}
	for round := range made / 500 {
		if flood(t, k, 5, 499); round == 4 {
			k.add(t, kernelDenial(6, "/quiet"))
		} else {
			flood(t, k, 5, 1)
		}
		eventtest.Must(t, c.drain())
		eventually(t, "the file", func() bool { return p.outlets[1].State().Confirmed == uint64(len(k.records)) })
	}
	if delivered, lost := totals(readRecords(t, file)); delivered != made || lost != 0 {
		t.Errorf("the file has %d denials and %d lost", delivered, lost)
	}

	close(stalled.opened)
	settled(t, p)
	records := eventtest.ParseLines(t, stalled.bytes())
	if delivered, lost := totals(records); delivered+lost != made || lost == 0 {
		t.Errorf("the stalled sink has %d denials and %d lost", delivered, lost)
	}
	if !slices.ContainsFunc(records, func(r eventtest.Record) bool { return r.File.Path == "/quiet" }) {
		t.Error("the flood crowded out the other process")
	}
}

func TestBadConfigNamesTheValue(t *testing.T) {
	syslog := func(address string) sink.Config { return sink.Config{Type: "syslog", Address: address} }
	for want, sinks := range map[string][]sink.Config{
		`type "kafka"`:               {{Type: "kafka"}},
		`format "leef"`:              {{Type: sink.Stdout, Format: "leef"}},
		`path "log" is not`:          {{Type: sink.File, Path: "log"}},
		`keep -1`:                    {{Type: sink.File, Path: "/log", Keep: -1}},
		`belong to a file sink`:      {{Type: "journald", Path: "/log"}},
		`sinks[1]: "stdout" is`:      {{Type: sink.Stdout}, {Type: sink.Stdout, Format: format.CEF}},
		`"localhost:514" is not`:     {syslog("localhost:514")},
		`"tcp://localhost/x" is`:     {syslog("tcp://localhost/x")},
		`the port is not`:            {syslog("tcp://localhost:70000")},
		`need a tls:// address`:      {{Type: "syslog", Address: "tcp://localhost", CAFile: "/ca"}},
		`both cert_file and key`:     {{Type: "syslog", Address: "tls://localhost", CertFile: "/c"}},
		`facility "kern"`:            {{Type: "syslog", Address: "udp://localhost", Facility: "kern"}},
		`/dev/null holds no PEM`:     {{Type: "syslog", Address: "tls://localhost", CAFile: "/dev/null"}},
		`open event sink /dev/null/`: {{Type: sink.File, Path: "/dev/null/log"}},
	} {
		if _, err := Open(testOptions(t.TempDir(), sinks...)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	for _, listen := range []string{":9464", "0.0.0.0:9464", "localhost:9464", "127.0.0.1"} {
		if err := (Config{Metrics: MetricsConfig{listen}}).Validate(); err == nil || !strings.Contains(err.Error(), listen) {
			t.Errorf("metrics on %s: %v", listen, err)
		}
	}
}
