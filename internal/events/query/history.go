// Package query reads the spool on behalf of a viewer: the history behind
// "macagent events", and the groups and fixes of "macagent report".
package query

import (
	"context"
	"errors"
	"fmt"
	"time"

	"macagent/internal/events/event"
	"macagent/internal/events/format"
	"macagent/internal/events/spool"
	"macagent/internal/labels"
)

// Trail is the spool, open for reading.
type Trail struct {
	Spool  *spool.Spool
	Source format.Source
	// Closing is closed when nothing more will be added.
	Closing <-chan struct{}
}

// Query asks for the events in the spool.
type Query struct {
	Filter
	// Follow goes on with new events. Without Since it skips the old ones but
	// for the last few.
	Follow bool `json:"follow,omitempty"`
	// JSON asks for ECS records in place of sentences.
	JSON bool `json:"json,omitempty"`
}

const (
	// followBacklog is how many old events Follow starts with.
	followBacklog = 10
	// heartbeat is how often Follow emits nothing, to find out that nobody listens.
	heartbeat = 5 * time.Second
)

// ErrClosed ends a query that follows the events when the agent stops.
var ErrClosed = errors.New("the agent is stopping")

// History passes emit the matching events that v may see, oldest first, as
// lines that are safe to print, several at a time.
func (trail Trail) History(ctx context.Context, v Viewer, q Query, emit func(lines []byte) error) error {
	render := format.NewRenderer(trail.Source)
	line := (*format.Renderer).AppendText
	if q.JSON {
		line = (*format.Renderer).AppendECS
	}
	var buf []byte
	show := func(events []event.Event) error {
		render.Refresh()
		buf = buf[:0]
		for i := range events {
			buf = append(line(render, buf, &events[i]), '\n')
		}
		if len(buf) == 0 {
			return nil
		}
		return emit(buf)
	}

	s := trail.newScan(v, q.matches)
	defer s.reader.Close()
	var last []event.Event
	visit := show
	if q.Follow && q.Since.IsZero() {
		visit = func(events []event.Event) error {
			last = append(last, events...)
			last = append(last[:0], last[max(0, len(last)-followBacklog):]...)
			return nil
		}
	}
	if err := s.past(ctx, visit); err != nil || !q.Follow {
		return err
	}
	if err := show(last); err != nil {
		return err
	}
	return s.follow(ctx, trail.Closing, show, func() error { return emit(nil) })
}

// scan reads the spool on behalf of a viewer.
type scan struct {
	reader *spool.Reader
	end    uint64 // records in the spool when the scan began
	viewer labels.Classification
	censor *censor // nil for an auditor
	keep   func(*event.Event) bool
	events []event.Event

	// discarded is what the spool no longer held.
	discarded spool.Tally
}

func (trail Trail) newScan(v Viewer, keep func(*event.Event) bool) *scan {
	s := &scan{reader: trail.Spool.NewReader(spool.Position{}), end: trail.Spool.End().Records(), viewer: v.Subject.Classification, keep: keep}
	if !v.Auditor {
		s.censor = &censor{&v, map[string]int{}}
	}
	return s
}

// past visits what was there when the scan began, so that a flood cannot keep
// it going.
func (s *scan) past(ctx context.Context, visit func([]event.Event) error) error {
	for s.reader.Position().Records() < s.end {
		if err := ctx.Err(); err != nil {
			return err
		}
		batch, more, err := s.reader.Next()
		if err != nil || more != nil {
			return err
		}
		// Old history that has been discarded is no loss to report.
		s.discarded, batch.Missed = s.discarded.Plus(batch.Missed), spool.Tally{}
		if err := visit(s.sift(batch)); err != nil {
			return err
		}
	}
	return nil
}

func (s *scan) follow(ctx context.Context, closing <-chan struct{}, visit func([]event.Event) error, beat func() error) error {
	beats := time.NewTicker(heartbeat)
	defer beats.Stop()
	for ctx.Err() == nil {
		closed := spool.IsClosed(closing)
		batch, more, err := s.reader.Next()
		switch {
		case err != nil:
			return fmt.Errorf("read the spool: %w", err)
		case more == nil:
			if err := visit(s.sift(batch)); err != nil {
				return err
			}
		case closed:
			return ErrClosed
		default:
			select {
			case <-more:
			case <-closing:
			case <-ctx.Done():
			case <-beats.C:
				if err := beat(); err != nil {
					return err
				}
			}
		}
	}
	return ctx.Err()
}

// sift censors before it filters, or a filter could be used to guess names.
func (s *scan) sift(batch spool.Batch) []event.Event {
	if s.censor != nil {
		clear(s.censor.prefixes)
	}
	s.events = event.Unpack(s.events, batch)
	kept := s.events[:0]
	for i := range s.events {
		e := &s.events[i]
		if e.Action == event.Logged && !s.viewer.Dominates(e.Subject.Classification) {
			continue // its text is classified data, not a mere name, so it is hidden from an auditor too
		}
		if (s.censor == nil || s.censor.apply(e)) && s.keep(e) {
			kept = append(kept, *e)
		}
	}
	return kept
}
