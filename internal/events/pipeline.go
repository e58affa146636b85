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
	Stdout     io.Writer // descriptor 1 if nil
}

// sinks returns the configured sinks with the flag and the default applied.
func (o Options) sinks() ([]SinkConfig, error) {
	sinks := slices.Clone(o.Config.Sinks)
	if o.EventsFile != "" {
		path, err := filepath.Abs(o.EventsFile)
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(sinks, func(s SinkConfig) bool { return s.name() == path }) {
			sinks = append(sinks, SinkConfig{Type: sinkFile, Path: path})
		}
	}
	if len(sinks) == 0 {
		sinks = []SinkConfig{{Type: sinkStdout}}
	}
	return sinks, nil
}

// Pipeline records events in the spool and delivers them to the sinks.
type Pipeline struct {
	opts     Options
	spool    *spool.Spool
	outlets  []*outlet
	logFiles []*logFile

	closing   chan struct{}
	closeOnce sync.Once
	abort     context.CancelFunc
	workers   sync.WaitGroup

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
		if err := p.addOutlet(c); err != nil {
			for _, o := range p.outlets {
				_ = o.sink.Close() // never written to
			}
			return nil, errors.Join(fmt.Errorf("open event sink %s: %w", c.name(), err), p.spool.Close())
		}
	}
	p.start()
	return p, nil
}

func (p *Pipeline) addOutlet(c SinkConfig) error {
	bookmark, err := p.spool.Bookmark(c.name())
	if err != nil {
		return err
	}
	sink, err := p.openSink(c)
	if err != nil {
		return err
	}
	p.outlets = append(p.outlets, &outlet{
		name: c.name(), sink: sink, spool: p.spool, bookmark: bookmark, closing: p.closing,
		render: newRenderer(p.opts), log: p.opts.Log.WithField("sink", c.name()),
	})
	return nil
}

func (p *Pipeline) openSink(c SinkConfig) (sink, error) {
	switch c.Type {
	case sinkFile:
		file := &logFile{path: c.name(), maxSize: int64(cmp.Or(c.MaxSizeMB, defaultMaxSizeMB)) << 20, keep: cmp.Or(c.Keep, defaultKeep)}
		p.logFiles = append(p.logFiles, file)
		return &lineSink{WriteCloser: file, format: c.format()}, file.open()
	case sinkSyslog:
		return newSyslogSink(c)
	case sinkJournald:
		if c.Format == "" {
			return journalSink{}, nil
		}
		return journalSink{c.format()}, nil
	}
	out, err := openStdout(p.opts.Stdout)
	return &lineSink{WriteCloser: out, format: c.format()}, err
}

func (p *Pipeline) start() {
	ctx, abort := context.WithCancel(context.Background())
	p.abort = abort
	var names []string
	for _, o := range p.outlets {
		names = append(names, o.name)
		// Stored now, or a new sink would start at the end again after a kill.
		o.saved(o.bookmark.Hold(nil, o.bookmark.Sent()))
		o.confirmed.Store(o.bookmark.Confirmed().Records())
		p.workers.Go(func() { o.run(ctx) })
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
		loss := Event{Action: EventsLost, Time: time.Now(), LostIn: lostInAgent, LostRecords: p.unrecorded}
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
func (p *Pipeline) Audit(e Event) {
	if e.Time.IsZero() {
		e.Time = time.Now()
	}
	e.Count = oneIf(e.denied())
	if e.Action == AccessDenied && e.Kind == "" {
		if e.Kind = maps.ObjectFile; e.Path == "" {
			e.Kind = maps.ObjectKernel
		}
	}
	describe(&e.Process)
	e.Truncated = len(e.Path) > maxAuditText
	e.Path, e.Failure = tail(e.Path, maxAuditText), tail(e.Failure, maxAuditText)

	p.mu.Lock()
	defer p.mu.Unlock()
	p.identities.expire()
	p.identities.fill(&e.Process)
	if err := p.record(&e); err != nil {
		p.unrecorded++
		p.opts.Log.WithError(err).Errorf("cannot record an event: %s", newRenderer(p.opts).message(&e))
	}
}

// record adds an event of the agent's own to the spool. p.mu is held.
func (p *Pipeline) record(e *Event) error {
	switch {
	case e.Action == ModeChanged:
	case p.source != nil:
		e.Permissive = p.source.Permissive()
	case p.lastMode != nil:
		e.Permissive = *p.lastMode
	}
	lane := spool.Ordinary
	if e.Failure != "" { // anyone can be refused, at any rate
		lane = p.refusals.lane(e)
	}
	if err := p.spool.Append(lane, appendRecord(nil, e), spool.Tally{Records: 1, Denials: e.Count}, spool.Mark{}); err != nil {
		return err
	}
	p.counts.add(e)
	return nil
}

// Paths lists the existing log files outside the state directory.
func (p *Pipeline) Paths() (paths []string) {
	for _, file := range p.logFiles {
		paths = append(paths, file.existing()...)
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
