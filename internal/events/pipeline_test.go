package events

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"macagent/internal/maps"
)

func flood(t testing.TB, k *playback, pid uint32, n int) *playback {
	for i := range n {
		k.add(t, denialReport(pid, fmt.Sprintf("/srv/flood/%0100d", i)))
	}
	return k
}

func readRecords(t testing.TB, path string) []record {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return parseLines(t, data)
}

func TestReportsAndAuditsReachTheDefaultSink(t *testing.T) {
	var out output
	opts := testOptions(t.TempDir())
	opts.Stdout = &out
	p := openPipeline(t, opts)
	p.Audit(Event{Action: AgentStarted})
	k := new(playback).add(t,
		maps.KernelEvent{Type: maps.EventSession, PID: 5}, denialReport(5, "/a"), maps.KernelEvent{Type: maps.EventLoss, Denials: 7})
	k.records = append(k.records, []byte("short"))
	k.playInto(t, p)
	settled(t, p)

	var got []string
	for _, r := range parseLines(t, out.bytes()) {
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
	must(t, p.Close())

	k.released = 0
	p = openPipeline(t, opts)
	flood(t, k, 6, 5).playInto(t, p)
	settled(t, p)
	if records := readRecords(t, opts.EventsFile); len(records) != 15 || records[14].Event.Sequence != 15 {
		t.Errorf("got %+v", records)
	}
}

func TestReportsStayInTheRingWhileTheSpoolFails(t *testing.T) {
	opts := testOptions(t.TempDir())
	p := openPipeline(t, opts)
	dir := filepath.Join(opts.StateDir, spoolDir)
	must(t, os.RemoveAll(dir))
	k := flood(t, &playback{}, 5, 3)
	c := &collector{Pipeline: p, kernel: k, ring: k}
	if err := c.drain(); err == nil || k.released != 0 {
		t.Fatalf("error %v, released %d", err, k.released)
	}
	p.Audit(Event{Action: ModeChanged})

	must(t, os.Mkdir(dir, 0o700))
	must(t, c.drain())
	eventually(t, "the lost audit event to be reported", func() bool { return p.spool.End().Records() == 4 })
	if got := history(t, p, auditor, Query{}); !strings.Contains(got, "1 events standing for 0 denials were lost in the agent") {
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
	opts := testOptions(t.TempDir(), SinkConfig{Type: sinkStdout}, SinkConfig{Type: sinkFile, Path: file})
	stalled := &gate{opened: make(chan struct{})}
	opts.Stdout, opts.Config.SpoolMB = stalled, 1
	p := openPipeline(t, opts)

	k := &playback{}
	c := &collector{Pipeline: p, kernel: k, ring: k}
	for round := range made / 500 {
		if flood(t, k, 5, 499); round == 4 {
			k.add(t, denialReport(6, "/quiet"))
		} else {
			flood(t, k, 5, 1)
		}
		must(t, c.drain())
		eventually(t, "the file", func() bool { return p.outlets[1].confirmed.Load() == uint64(len(k.records)) })
	}
	if delivered, lost := totals(readRecords(t, file)); delivered != made || lost != 0 {
		t.Errorf("the file has %d denials and %d lost", delivered, lost)
	}

	close(stalled.opened)
	settled(t, p)
	records := parseLines(t, stalled.bytes())
	if delivered, lost := totals(records); delivered+lost != made || lost == 0 {
		t.Errorf("the stalled sink has %d denials and %d lost", delivered, lost)
	}
	if !slices.ContainsFunc(records, func(r record) bool { return r.File.Path == "/quiet" }) {
		t.Error("the flood crowded out the other process")
	}
}

func TestLogFileRotatesByWholeLines(t *testing.T) {
	l := &logFile{path: filepath.Join(t.TempDir(), "new", "log"), maxSize: 8, keep: 2}
	defer l.Close()
	for i := range 7 {
		_, err := fmt.Fprintf(l, "%03d\n", i)
		must(t, err)
	}
	var got []string
	for _, path := range l.existing() {
		data, err := os.ReadFile(path)
		must(t, err)
		got = append(got, string(data))
	}
	if all, _ := filepath.Glob(l.path + "*"); len(all) != 3 || !slices.Equal(got, []string{"006\n", "004\n005\n", "002\n003\n"}) {
		t.Errorf("%q hold %q", all, got)
	}

	must(t, os.Remove(l.path))
	_, err := io.WriteString(l, "new\n")
	must(t, err)
	if data, _ := os.ReadFile(l.path); string(data) != "new\n" {
		t.Errorf("after the file was taken away it holds %q", data)
	}
}

func TestLogFileMendsItsLastLine(t *testing.T) {
	for before, want := range map[string]string{
		"a\n" + ecsStart + "2026": "a\n", `{"@t`: "", cefStart + "1": "", "notes": "notes\n", "a\n": "a\n",
	} {
		l := &logFile{path: filepath.Join(t.TempDir(), "log")}
		must(t, os.WriteFile(l.path, []byte(before), 0o600))
		must(t, l.open())
		must(t, l.Close())
		if got, _ := os.ReadFile(l.path); string(got) != want {
			t.Errorf("%q became %q", before, got)
		}
	}
}

func TestBadConfigNamesTheValue(t *testing.T) {
	syslog := func(address string) SinkConfig { return SinkConfig{Type: sinkSyslog, Address: address} }
	for want, sinks := range map[string][]SinkConfig{
		`type "kafka"`:               {{Type: "kafka"}},
		`format "leef"`:              {{Type: sinkStdout, Format: "leef"}},
		`path "log" is not`:          {{Type: sinkFile, Path: "log"}},
		`keep -1`:                    {{Type: sinkFile, Path: "/log", Keep: -1}},
		`belong to a file sink`:      {{Type: sinkJournald, Path: "/log"}},
		`sinks[1]: "stdout" is`:      {{Type: sinkStdout}, {Type: sinkStdout, Format: formatCEF}},
		`"localhost:514" is not`:     {syslog("localhost:514")},
		`"tcp://localhost/x" is`:     {syslog("tcp://localhost/x")},
		`the port is not`:            {syslog("tcp://localhost:70000")},
		`need a tls:// address`:      {{Type: sinkSyslog, Address: "tcp://localhost", CAFile: "/ca"}},
		`both cert_file and key`:     {{Type: sinkSyslog, Address: "tls://localhost", CertFile: "/c"}},
		`facility "kern"`:            {{Type: sinkSyslog, Address: "udp://localhost", Facility: "kern"}},
		`/dev/null holds no PEM`:     {{Type: sinkSyslog, Address: "tls://localhost", CAFile: "/dev/null"}},
		`open event sink /dev/null/`: {{Type: sinkFile, Path: "/dev/null/log"}},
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
