package events

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"macagent/internal/events/spool"
)

const (
	firstRetry = 100 * time.Millisecond
	lastRetry  = 5 * time.Second
)

// sink is one destination.
type sink interface {
	// deliver sends what the feed yields and confirms it, until the feed ends
	// or something fails. After a failure it is called again with a feed that
	// starts at the bookmark.
	deliver(ctx context.Context, f *feed) error
	io.Closer
}

// outlet runs one sink on its own goroutine, so that it holds up nothing else.
type outlet struct {
	name     string
	sink     sink
	spool    *spool.Spool
	bookmark *spool.Bookmark
	render   *renderer
	log      logrus.FieldLogger

	// closing is closed when nothing more will be added to the spool.
	closing <-chan struct{}

	confirmed   atomic.Uint64 // records
	failing     atomic.Bool
	lostDenials atomic.Uint64
	lostRecords atomic.Uint64
	unsaved     bool
}

// errDrained ends a feed that has yielded everything there will ever be.
var errDrained = errors.New("the spool is drained")

func (o *outlet) run(ctx context.Context) {
	defer func() {
		if err := errors.Join(o.sink.Close(), o.bookmark.Close()); err != nil {
			o.log.WithError(err).Warn("cannot close the sink")
		}
	}()
	for pause := firstRetry; ; pause = min(2*pause, lastRetry) {
		f := &feed{outlet: o, reader: o.spool.NewReader(o.bookmark.Sent())}
		err := o.sink.deliver(ctx, f)
		f.reader.Close()
		if errors.Is(err, errDrained) || ctx.Err() != nil {
			return
		}
		if !o.failing.Swap(true) {
			o.log.WithError(err).Warn("cannot deliver events; they wait in the spool")
			pause = firstRetry
		}
		select {
		case <-time.After(pause):
		case <-o.closing:
			return
		}
	}
}

// saved warns once when the bookmark cannot be written. Delivery goes on, since
// the worst that follows is repeats after a restart.
func (o *outlet) saved(err error) {
	if err != nil && !o.unsaved {
		o.log.WithError(err).Warn("cannot save the sink's place; a restart may repeat events")
	}
	o.unsaved = err != nil
}

// feed is one attempt's view of the spool.
type feed struct {
	*outlet
	reader *spool.Reader
	events []Event
}

// poll returns the next events, or a channel to wait on, or errDrained.
func (f *feed) poll() ([]Event, <-chan struct{}, error) {
	closing := isClosed(f.closing)
	batch, more, err := f.reader.Next()
	switch {
	case err != nil:
		return nil, nil, fmt.Errorf("read the spool: %w", err)
	case more != nil && closing:
		return nil, nil, errDrained
	case more != nil:
		return nil, more, nil
	}
	f.render.refresh()
	f.events = unpack(f.events, batch)
	return f.events, nil, nil
}

// each passes every batch to write and confirms it when write returns. It is
// the whole of deliver for a sink that needs no acknowledgement.
func (f *feed) each(ctx context.Context, write func([]Event) error) error {
	for ctx.Err() == nil {
		events, more, err := f.poll()
		if err != nil {
			return err
		}
		if more != nil {
			select {
			case <-more:
			case <-f.closing:
			}
			continue
		}
		if err := write(events); err != nil {
			return err
		}
		f.countLoss(events)
		f.confirm()
	}
	return ctx.Err()
}

// countLoss notes the gap that a batch may begin with.
func (f *feed) countLoss(events []Event) {
	if e := &events[0]; e.LostIn == lostInSpool {
		f.lostDenials.Add(e.Count)
		f.lostRecords.Add(e.LostRecords)
	}
}

// confirm notes that all the feed has yielded has arrived.
func (f *feed) confirm() {
	position := f.reader.Position()
	f.saved(f.bookmark.Confirm(position))
	f.confirmed.Store(position.Records())
	if f.failing.Swap(false) {
		f.log.Info("delivering events again")
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// format appends one record, without a line end.
type format func(r *renderer, buf []byte, e *Event) []byte

func (s SinkConfig) format() format {
	if s.Format == formatCEF {
		return (*renderer).appendCEF
	}
	return (*renderer).appendECS
}

// lineSink writes one record a line, and only whole lines at a time.
type lineSink struct {
	io.WriteCloser
	format format
	buf    []byte
}

func (s *lineSink) deliver(ctx context.Context, f *feed) error {
	return f.each(ctx, func(events []Event) error {
		s.buf = s.buf[:0]
		for i := range events {
			s.buf = append(s.format(f.render, s.buf, &events[i]), '\n')
		}
		_, err := s.Write(s.buf)
		return err
	})
}
