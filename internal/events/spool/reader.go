package spool

import (
	"errors"
	"io/fs"
	"os"
)

// Batch is what one Append stored.
type Batch struct {
	Header
	// Payload is valid until the next call of Next.
	Payload []byte
	// Missed is what came before the batch in its lane but is no longer there.
	Missed Tally
}

// Reader returns the batches of both lanes in the order they were appended.
// It is for one goroutine.
type Reader struct {
	spool    *Spool
	position Position
	cursors  [lanes]cursor
}

// cursor walks one lane and holds its next frame.
type cursor struct {
	file   *os.File
	first  uint64 // names the current segment
	offset int64
	begun  bool

	header Header
	frame  []byte
	loaded bool
}

// NewReader starts reading at from. A position past the end, as a power cut
// can leave, is moved back to it.
func (s *Spool) NewReader(from Position) *Reader {
	for i, end := range s.End() {
		if from[i].Records > end.Records {
			from[i] = end
		}
	}
	return &Reader{spool: s, position: from}
}

// Position returns the place after the last batch returned.
func (r *Reader) Position() Position { return r.position }

// Next returns the next batch. At the end of the spool it returns instead a
// channel that is closed once there is more.
func (r *Reader) Next() (batch Batch, more <-chan struct{}, err error) {
	// Both lanes are looked at as they were at one instant, or a batch could
	// overtake an earlier one.
	var segments [lanes][]segment
	r.spool.mu.Lock()
	for i := range segments {
		segments[i] = append(segments[i], r.spool.lanes[i].segments...)
	}
	more = r.spool.grown
	r.spool.mu.Unlock()

	next := -1
	for i := range r.cursors {
		c := &r.cursors[i]
		if err := c.load(&r.spool.lanes[i], segments[i], r.position[i].Records); err != nil {
			return Batch{}, nil, err
		}
		if c.loaded && (next < 0 || c.header.Sequence < r.cursors[next].header.Sequence) {
			next = i
		}
	}
	if next < 0 {
		return Batch{}, more, nil
	}
	c := &r.cursors[next]
	batch = Batch{c.header, c.frame[payloadAt:], c.header.Before.minus(r.position[next])}
	c.loaded, r.position[next] = false, c.header.after()
	return batch, nil, nil
}

// load reads the first frame at or after record number want, if there is one.
func (c *cursor) load(l *lane, segments []segment, want uint64) error {
	for i := c.locate(segments, want); !c.loaded && i < len(segments); {
		s := segments[i]
		if !c.begun || c.first != s.first {
			c.close()
			c.first, c.offset, c.begun = s.first, 0, true
		}
		if c.offset >= s.size {
			i++
			continue
		}
		var err error
		if c.file == nil {
			c.file, err = os.Open(l.path(s))
		}
		if err == nil {
			c.header, c.frame, err = readFrame(c.file, c.offset, c.frame)
		}
		switch {
		case errors.Is(err, errDamaged), errors.Is(err, fs.ErrNotExist):
			c.offset = s.size // the next whole frame tells what was missed
		case err != nil:
			return err
		default:
			c.offset += int64(len(c.frame))
			c.loaded = c.header.Before.Records >= want
		}
	}
	return nil
}

// locate returns the index of the segment to go on with.
func (c *cursor) locate(segments []segment, want uint64) (index int) {
	if c.begun {
		want = c.first
	}
	for i, s := range segments {
		if s.first <= want {
			index = i
		}
	}
	return index
}

func (c *cursor) close() {
	if c.file != nil {
		_ = c.file.Close() // only read from
		c.file = nil
	}
}

// Close releases the reader's files.
func (r *Reader) Close() {
	for i := range r.cursors {
		r.cursors[i].close()
	}
}

// IsClosed reports whether a channel that says that something has ended is closed.
func IsClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
