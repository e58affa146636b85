// Package events turns the kernel's events and the agent's own actions into
// an audit trail and delivers it to the configured sinks.
//
// Every event goes into the spool first. Each sink reads the spool at its own
// pace, and so do "macagent events" and "macagent report".
package events

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"macagent/internal/events/event"
	"macagent/internal/events/format"
	"macagent/internal/events/query"
	"macagent/internal/events/sink"
	"macagent/internal/events/spool"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

const (
	spoolDir = "events"

	// closeGrace is how long Close waits for the sinks.
	closeGrace = 5 * time.Second
	// tick is how often the spool is synced and folded denials are collected.
	tick = time.Second

	// maxAuditText bounds each text that a caller of the agent can supply.
	maxAuditText = 4096
)

// Options is what a pipeline needs from the agent.
type Options struct {
	Config     Config
	StateDir   string
	EventsFile string // the --events flag: one more file sink
	Version    string // of the agent
	Names      func() *labels.Names
	Log        logrus.FieldLogger
	// Locate, if set, knows the cgroup of a container that may have gone, and the
	// host's name for a path in it. It returns "" for what it does not know.
	Locate func(cgroup uint64, path string) (cgroupPath, hostPath string)
	Stdout io.Writer // descriptor 1 if nil
}

func (o Options) source() format.Source { return format.Source{Version: o.Version, Names: o.Names} }

// sinks returns the configured sinks with the flag and the default applied.
func (o Options) sinks() ([]sink.Config, error) {
	sinks := slices.Clone(o.Config.Sinks)
	if o.EventsFile != "" {
		path, err := filepath.Abs(o.EventsFile)
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(sinks, func(s sink.Config) bool { return s.Name() == path }) {
			sinks = append(sinks, sink.Config{Type: sink.File, Path: path})
		}
	}
	if len(sinks) == 0 {
		sinks = []sink.Config{{Type: sink.Stdout}}
	}
	return sinks, nil
}

// Pipeline records events in the spool and delivers them to the sinks.
type Pipeline struct {
	opts    Options
	spool   *spool.Spool
	outlets []*sink.Outlet

	closing   chan struct{}
	closeOnce sync.Once
	abort     context.CancelFunc
	workers   sync.WaitGroup

	launches launches

	mu         sync.Mutex
	source     Source // while Run runs
	lastMode   *bool  // permissive or not, once Run has returned
	identities identities
	refusals   noise
	counts     counts
	unrecorded uint64 // audit events that the spool refused
}

// Open opens the spool and the sinks and starts delivering. A receiver need
// not be up, but a log file or a certificate that cannot be opened is an error.
func Open(opts Options) (*Pipeline, error) {
	if err := opts.Config.Validate(); err != nil {
		return nil, err
	}
	configs, err := opts.sinks()
	if err != nil {
		return nil, err
	}
	p := &Pipeline{opts: opts, closing: make(chan struct{})}
	limit := int64(cmp.Or(opts.Config.SpoolMB, defaultSpoolMB)) << 20
	if p.spool, err = spool.Open(filepath.Join(opts.StateDir, spoolDir), limit); err != nil {
		return nil, fmt.Errorf("open the event spool: %w", err)
	}
	for _, c := range configs {
		outlet, err := sink.Open(c, sink.Options{Spool: p.spool, Source: opts.source(), Log: opts.Log, Stdout: opts.Stdout, Closing: p.closing})
		if err != nil {
			for _, o := range p.outlets {
				o.Discard()
			}
			return nil, errors.Join(fmt.Errorf("open event sink %s: %w", c.Name(), err), p.spool.Close())
		}
		p.outlets = append(p.outlets, outlet)
	}
	p.start()
	if err := p.takeOffline(); err != nil {
		opts.Log.WithError(err).Error("cannot record what was done while the agent was down; the next start tries again")
	}
	return p, nil
}

func (p *Pipeline) start() {
	ctx, abort := context.WithCancel(context.Background())
	p.abort = abort
	var names []string
	for _, o := range p.outlets {
		names = append(names, o.State().Name)
		o.Start(ctx, &p.workers)
	}
	if owed, err := p.spool.DropBookmarks(names); err != nil {
		p.opts.Log.WithError(err).Warn("cannot forget the sinks that are no longer configured")
	} else if owed > 0 {
		p.opts.Log.Warnf("sinks that are no longer configured were owed %d events; \"macagent events\" has them", owed)
	}
	p.workers.Go(p.keepHouse)
	if address := p.opts.Config.Metrics.Listen; address != "" {
		p.workers.Go(func() { p.serveMetrics(address) })
	}
}

// keepHouse syncs the spool and owns up to audit events it could not take.
func (p *Pipeline) keepHouse() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-p.closing:
			return
		case <-ticker.C:
		}
		p.mu.Lock()
		loss := event.Event{Action: event.EventsLost, Time: time.Now(), LostIn: event.LostInAgent, LostRecords: p.unrecorded}
		if p.unrecorded > 0 && p.record(&loss) == nil {
			p.unrecorded = 0
		}
		p.mu.Unlock()
		if err := p.spool.Sync(); err != nil {
			p.opts.Log.WithError(err).Warn("cannot sync the event spool")
		}
	}
}

// Audit records an action of the agent or of one of its callers. It may be
// called from any goroutine, from Open until Close, and waits for no sink.
func (p *Pipeline) Audit(e event.Event) {
	if e.Time.IsZero() {
		e.Time = time.Now()
	}
	e.Count = oneIf(e.Denied())
	if e.Action == event.AccessDenied && e.Kind == "" {
		if e.Kind = maps.ObjectFile; e.Path == "" {
			e.Kind = maps.ObjectKernel
		}
	}
	if e.Action != event.QuotaExceeded { // whose process is not waiting, so its pid may be another's by now
		describe(&e.Process)
	}
	if err := p.audit(&e); err != nil {
		p.mu.Lock()
		p.unrecorded++
		p.mu.Unlock()
		p.opts.Log.WithError(err).Errorf("cannot record an event: %s", format.NewRenderer(p.opts.source()).Message(&e))
	}
}

// audit bounds the event's texts, names its user and records it.
func (p *Pipeline) audit(e *event.Event) error {
	e.Truncated = len(e.Path) > maxAuditText
	for _, text := range [...]*string{&e.Path, &e.Failure, &e.Tree, &e.Message, &e.Service} {
		*text = event.Tail(*text, maxAuditText)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.identities.expire()
	p.identities.fill(&e.Process)
	return p.record(e)
}

// record adds an event of the agent's own to the spool. p.mu is held.
func (p *Pipeline) record(e *event.Event) error {
	switch {
	case e.Action == event.ModeChanged:
	case p.source != nil:
		e.Permissive = p.source.Permissive()
	case p.lastMode != nil:
		e.Permissive = *p.lastMode
	}
	lane := spool.Ordinary
	if e.Failure != "" || e.Action == event.QuotaExceeded || e.Action == event.Logged { // anyone can cause these, at any rate
		lane = p.refusals.lane(e)
	}
	if err := p.spool.Append(lane, event.AppendRecord(nil, e), spool.Tally{Records: 1, Denials: e.Count}, spool.Mark{}); err != nil {
		return err
	}
	p.counts.add(e)
	return nil
}

// Trail returns what has been recorded, for reading.
func (p *Pipeline) Trail() query.Trail {
	return query.Trail{Spool: p.spool, Source: p.opts.source(), Closing: p.closing}
}

// Paths lists the existing log files outside the state directory.
func (p *Pipeline) Paths() (paths []string) {
	for _, o := range p.outlets {
		paths = append(paths, o.Paths()...)
	}
	return paths
}

// Close gives the sinks a few seconds to catch up and then releases
// everything. What they have not taken waits in the spool for the next run.
func (p *Pipeline) Close() error {
	p.closeOnce.Do(func() {
		close(p.closing)
		done := make(chan struct{})
		go func() {
			p.workers.Wait()
			close(done)
		}()
		select {
		case <-done:
		case <-time.After(closeGrace):
			p.opts.Log.Warn("a sink has not caught up; its events wait in the spool")
		}
		p.abort()
	})
	return p.spool.Close()
}
