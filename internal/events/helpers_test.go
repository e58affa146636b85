package events

import (
	"bytes"
	"context"
	"io"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	"pgregory.net/rapid"

	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/events/sink"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

func TestMain(m *testing.M) { eventtest.Main(m) }

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func testOptions(dir string, sinks ...sink.Config) Options {
	log := logrus.New()
	log.SetOutput(io.Discard)
	return Options{
		Config: Config{Sinks: sinks}, StateDir: dir, Version: "1.2", Log: log, Stdout: io.Discard,
		Names: func() *labels.Names { return eventtest.ExampleNames },
	}
}

// totals adds up the denials in records as a SIEM would, dropping repeats by id.
func totals(records []eventtest.Record) (delivered, lost uint64) {
	seen := map[string]bool{}
	for _, r := range records {
		switch {
		case seen[r.Event.ID]:
		case r.Event.Action == string(event.EventsLost):
			lost += r.Macagent.Count
		default:
			delivered += r.Macagent.Count
		}
		seen[r.Event.ID] = true
	}
	return delivered, lost
}

// output is a writer that can be read while a sink writes to it.
type output struct {
	sync.Mutex
	data []byte
}

func (o *output) Write(p []byte) (int, error) {
	o.Lock()
	defer o.Unlock()
	o.data = append(o.data, p...)
	return len(p), nil
}

func (o *output) bytes() []byte {
	o.Lock()
	defer o.Unlock()
	return bytes.Clone(o.data)
}

// playback feeds the pipeline prepared records. In its words the low byte is
// the level. An offset is an index into records.
type playback struct {
	records  [][]byte
	released uint64
}

func kernelDenial(pid uint32, path string) maps.KernelEvent {
	return maps.KernelEvent{
		Type: maps.EventDenial, Kind: maps.ObjectFile, Subject: 1, Object: 2, Denials: 1,
		Access: labels.Read, Rule: labels.RuleLevel, SinceBoot: time.Since(bootTime()),
		PID: pid, PPID: 1, LoginUID: event.NoLoginUID, CgroupID: 1, Name: "cat", Executable: "/usr/bin/cat", Path: path,
	}
}

func (k *playback) add(t rapid.TB, events ...maps.KernelEvent) *playback {
	for _, r := range events {
		raw, err := r.MarshalBinary()
		eventtest.Must(t, err)
		k.records = append(k.records, raw)
	}
	return k
}

// playInto runs the pipeline's collector over the records.
func (k *playback) playInto(t rapid.TB, p *Pipeline) {
	t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	eventtest.Must(t, p.collect(ctx, k, k))
}

func (*playback) OpenRing() (*maps.Ring, error) { return nil, os.ErrInvalid }
func (*playback) Permissive() bool              { return false }
func (*playback) Stats() maps.Stats             { return maps.Stats{Records: 5, MaxRecords: 1024} }

func (*playback) Tables() []maps.Table {
	alice := maps.Holding{Account: maps.Account{UID: 1000, Label: eventtest.Label("1")}, Entries: 6, Limit: 300}
	return []maps.Table{{Name: "threads", Entries: 9, Limit: 1024, Largest: []maps.Holding{alice}}}
}

func (*playback) DecodeLabel(word uint32) labels.Label {
	return labels.Label{Classification: labels.Classification{Level: uint8(word)}}
}

func (k *playback) DecodeSubject(word uint32) labels.Subject {
	return labels.Subject{Label: k.DecodeLabel(word)}
}

func (*playback) ID() uint64                            { return 1 }
func (k *playback) Bounds() (start, end uint64)         { return k.released, uint64(len(k.records)) }
func (k *playback) At(i uint64) ([]byte, uint64)        { return k.records[i], i + 1 }
func (*playback) Wait(context.Context, time.Time) error { return nil }
func (*playback) Flush() error                          { return nil }
func (k *playback) Release(offset uint64)               { k.released = offset }

func openPipeline(t testing.TB, opts Options) *Pipeline {
	t.Helper()
	p, err := Open(opts)
	eventtest.Must(t, err)
	t.Cleanup(func() { eventtest.Must(t, p.Close()) })
	return p
}

// settled waits until every sink has confirmed everything.
func settled(t testing.TB, p *Pipeline) {
	t.Helper()
	for _, o := range p.outlets {
		eventually(t, o.State().Name, func() bool { return o.State().Confirmed == p.spool.End().Records() })
	}
}
