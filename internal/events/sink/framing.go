package sink

import (
	"bytes"
	"fmt"
	"strconv"
)

// The two ways of RFC 6587 to tell messages apart in a stream.
const (
	octetCounted = "octet-counted"
	newline      = "newline"
)

func (s Config) validateFraming(scheme string) error {
	switch {
	case s.Framing == "":
		return nil
	case s.Framing != octetCounted && s.Framing != newline:
		return fmt.Errorf("framing %q is not %s or %s", s.Framing, octetCounted, newline)
	case scheme == "udp":
		return fmt.Errorf("framing needs a tcp:// or tls:// address, not %q", s.Address)
	}
	return nil
}

// reframe turns octet-counted frames into those that the receiver expects.
// What is held on disk is always octet-counted, so that a backlog outlives a
// change of framing. No message has a line end in it.
func (s *streamSink) reframe(frames []byte) []byte {
	if s.config.Framing != newline {
		return frames
	}
	s.lines = s.lines[:0]
	for len(frames) > 0 {
		digits, rest, _ := bytes.Cut(frames, []byte(" "))
		size, err := strconv.Atoi(string(digits))
		if err != nil || size < 0 || size > len(rest) { // damaged: send it as it is rather than drop it
			size, rest = len(frames), frames
		}
		s.lines, frames = append(append(s.lines, rest[:size]...), '\n'), rest[size:]
	}
	return s.lines
}
