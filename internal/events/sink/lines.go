package sink

import (
	"context"
	"io"

	"macagent/internal/events/event"
	"macagent/internal/events/format"
)

// lineSink writes one record a line, and only whole lines at a time.
type lineSink struct {
	io.WriteCloser
	format format.Func
	buf    []byte
}

func newLineSink(out io.WriteCloser, c Config) *lineSink {
	return &lineSink{WriteCloser: out, format: format.Named(c.Format)}
}

func (s *lineSink) deliver(ctx context.Context, f *feed) error {
	return f.each(ctx, func(events []event.Event) error {
		s.buf = s.buf[:0]
		for i := range events {
			s.buf = append(s.format(f.render, s.buf, &events[i]), '\n')
		}
		_, err := s.Write(s.buf)
		return err
	})
}
