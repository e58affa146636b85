package sink

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"macagent/internal/events/event"
	"macagent/internal/events/format"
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

// Outlet runs one sink on its own goroutine, so that it holds up nothing else.
type Outlet struct {
	name     string
	sink     sink
	spool    *spool.Spool
	bookmark *spool.Bookmark
	render   *format.Renderer
	log      logrus.FieldLogger

	// closing is closed when nothing more will be added to the spool.
	closing <-chan struct{}

	confirmed   atomic.Uint64 // records
	failing     atomic.Bool
	lostDenials atomic.Uint64
	lostRecords atomic.Uint64
	unsaved     bool
}

// Options is what every sink is given.
type Options struct {
	Spool  *spool.Spool
	Source format.Source
	Log    logrus.FieldLogger
	Stdout io.Writer // descriptor 1 if nil
	// Closing is closed when nothing more will be added to the spool.
	Closing <-chan struct{}
}

// Open opens a sink at the place in the spool where it last was.
func Open(c Config, opts Options) (*Outlet, error) {
	kind, err := c.kind()
	if err != nil {
		return nil, err
	}
	bookmark, err := opts.Spool.Bookmark(c.Name())
	if err != nil {
		return nil, err
	}
	sink, err := kind.open(c, opts)
	if err != nil {
		return nil, err
	}
	return &Outlet{
		name: c.Name(), sink: sink, spool: opts.Spool, bookmark: bookmark, closing: opts.Closing,
		render: format.NewRenderer(opts.Source), log: opts.Log.WithField("sink", c.Name()),
	}, nil
}

// Discard closes a sink that was never started.
func (o *Outlet) Discard() { _ = o.sink.Close() } // never written to

// Start delivers until the spool is drained or ctx ends.
func (o *Outlet) Start(ctx context.Context, workers *sync.WaitGroup) {
	// Stored now, or a new sink would start at the end again after a kill.
	o.saved(o.bookmark.Hold(nil, o.bookmark.Sent()))
	o.confirmed.Store(o.bookmark.Confirmed().Records())
	workers.Go(func() { o.run(ctx) })
}

// State is how a sink's delivery is going.
type State struct {
	Name string
	// Confirmed counts the spool's records that the sink is known to have.
	Confirmed uint64
	Failing   bool
	// Lost is what the spool discarded before the sink had read it.
	Lost spool.Tally
}

// State may be called from any goroutine.
func (o *Outlet) State() State {
	return State{o.name, o.confirmed.Load(), o.failing.Load(), spool.Tally{Records: o.lostRecords.Load(), Denials: o.lostDenials.Load()}}
}

// Paths lists the existing files that the sink has written.
func (o *Outlet) Paths() []string {
	if files, ok := o.sink.(interface{ paths() []string }); ok {
		return files.paths()
	}
	return nil
}

// errDrained ends a feed that has yielded everything there will ever be.
var errDrained = errors.New("the spool is drained")

func (o *Outlet) run(ctx context.Context) {
	defer func() {
		if err := errors.Join(o.sink.Close(), o.bookmark.Close()); err != nil {
			o.log.WithError(err).Warn("cannot close the sink")
		}
	}()
	for pause := firstRetry; ; pause = min(2*pause, lastRetry) {
		f := &feed{Outlet: o, reader: o.spool.NewReader(o.bookmark.Sent())}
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
func (o *Outlet) saved(err error) {
	if err != nil && !o.unsaved {
		o.log.WithError(err).Warn("cannot save the sink's place; a restart may repeat events")
	}
	o.unsaved = err != nil
}

// feed is one attempt's view of the spool.
type feed struct {
	*Outlet
	reader *spool.Reader
	events []event.Event
}

// poll returns the next events, or a channel to wait on, or errDrained.
func (f *feed) poll() ([]event.Event, <-chan struct{}, error) {
	closing := spool.IsClosed(f.closing)
	batch, more, err := f.reader.Next()
	switch {
	case err != nil:
		return nil, nil, fmt.Errorf("read the spool: %w", err)
	case more != nil && closing:
		return nil, nil, errDrained
	case more != nil:
		return nil, more, nil
	}
	f.render.Refresh()
	f.events = event.Unpack(f.events, batch)
	return f.events, nil, nil
}

// each passes every batch to write and confirms it when write returns. It is
// the whole of deliver for a sink that needs no acknowledgement.
func (f *feed) each(ctx context.Context, write func([]event.Event) error) error {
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
func (f *feed) countLoss(events []event.Event) {
	if e := &events[0]; e.LostIn == event.LostInSpool {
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
