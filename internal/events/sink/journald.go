package sink

import (
	"context"

	"github.com/coreos/go-systemd/v22/journal"

	"macagent/internal/events/event"
	"macagent/internal/events/format"
)

// journalSink sends entries over journald's native protocol, whose fields can
// hold any bytes.
type journalSink struct {
	// format makes MESSAGE a whole record. Without it MESSAGE is a sentence.
	format format.Func
}

func openJournal(c Config, _ Options) (sink, error) {
	if c.Format == "" {
		return journalSink{}, nil
	}
	return journalSink{format.Named(c.Format)}, nil
}

func (s journalSink) deliver(ctx context.Context, f *feed) error {
	return f.each(ctx, func(events []event.Event) error {
		for i := range events {
			e := &events[i]
			message := f.render.Message(e)
			if s.format != nil {
				message = string(s.format(f.render, nil, e))
			}
			if err := journal.Send(message, journal.Priority(e.Severity()), f.render.JournalFields(e)); err != nil {
				return err
			}
		}
		return nil
	})
}

func (journalSink) Close() error { return nil }
