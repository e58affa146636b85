package events

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/events/query"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

func TestTheNextStartDeliversOfflineEventsOnce(t *testing.T) {
	dir := t.TempDir()
	eventtest.Must(t, AuditOffline(dir, event.Event{Action: event.AgentUnloaded}))
	eventtest.Must(t, AuditOffline(dir, event.Event{Action: event.BackupRestored, Path: "/root/a\nb"}))
	eventtest.Must(t, os.WriteFile(filepath.Join(dir, offlineDir, "9-cut-short"), []byte{200, 0, 0, 0, 1}, 0o600))
	var out output
	for range 2 {
		options := testOptions(dir)
		options.Stdout = &out
		eventtest.Must(t, openPipeline(t, options).Close())
	}
	got := eventtest.ParseLines(t, out.bytes())
	if len(got) != 3 || got[0].Event.Action != "agent-unloaded" || got[0].Process.PID != uint32(os.Getpid()) ||
		got[1].File.Path != "/root/a\nb" || got[2].Event.Action != "events-lost" {
		t.Fatalf("got %s", out.bytes())
	}
	if first, _, _ := strings.Cut(string(out.bytes()), "\n"); strings.Contains(first, `"subject"`) || strings.Contains(first, `"mode"`) {
		t.Errorf("claims what nobody knew: %s", first)
	}
}

func TestASessionIsNamedForItsCommand(t *testing.T) {
	p := openPipeline(t, testOptions(t.TempDir()))
	session := func(pid uint32, name string) maps.KernelEvent {
		return maps.KernelEvent{Type: maps.EventSession, Object: 2, PID: pid, Name: name, LoginUID: event.NoLoginUID}
	}
	for pid, label := range map[uint32]string{5: "2", 6: "2", 7: "1"} {
		p.Launching(pid, labels.Subject{Label: eventtest.Label(label)}, "/usr/bin/cat")
	}
	// The others are later processes with the pid of a launch that came to nothing.
	new(playback).add(t, session(5, "exe"), session(5, "exe"), session(6, "bash"), session(7, "exe")).playInto(t, p)
	var names []string
	for _, r := range eventtest.ParseLines(t, []byte(history(t, p, auditor, query.Query{JSON: true}))) {
		names = append(names, r.Process.Name)
	}
	if got := strings.Join(names, " "); got != "cat exe bash exe" {
		t.Errorf("got %s", got)
	}
}
