// Package spool is a bounded log on disk with one writer and any number of
// independent readers. The writer never waits for a reader: when space runs
// out the oldest records go, and a reader that missed them is told exactly how
// many records and denials they were.
package spool

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
)

// Position is a place in the spool: what comes before it in each lane.
type Position [lanes]Tally

// Records returns how many records come before the position.
func (p Position) Records() uint64 { return p[Ordinary].Records + p[Flood].Records }

// Spool is safe for concurrent use.
type Spool struct {
	mu       sync.Mutex
	lanes    [lanes]lane
	run      uint64
	sequence uint64 // of the next record
	mark     Mark
	grown    chan struct{} // closed and replaced by each append
	frame    []byte
	closed   bool
}

// Open opens or creates a spool that keeps to about limit bytes.
func Open(dir string, limit int64) (*Spool, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	s := &Spool{run: rand.Uint64(), sequence: 1, grown: make(chan struct{})}
	for i := range s.lanes {
		s.lanes[i] = lane{dir: dir, prefix: lanePrefixes[i], limit: limit / int64(lanes)}
		last, err := s.lanes[i].load()
		if err != nil {
			return nil, err
		}
		if next := last.Sequence + last.Holds.Records; next > s.sequence {
			s.sequence, s.mark = next, last.Mark
		}
	}
	return s, nil
}

// Append stores a batch of records whole or not at all. A zero mark keeps the
// previous one.
func (s *Spool) Append(to Lane, payload []byte, holds Tally, mark Mark) error {
	if len(payload) > maxPayload {
		return fmt.Errorf("a batch of %d bytes exceeds the limit of %d", len(payload), maxPayload)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return os.ErrClosed
	}
	if mark == (Mark{}) {
		mark = s.mark
	}
	l := &s.lanes[to]
	h := Header{Run: s.run, Sequence: s.sequence, Before: l.end, Holds: holds, Mark: mark}
	s.frame = encodeFrame(s.frame, h, payload)
	if err := l.append(s.frame); err != nil {
		return err
	}
	l.end, s.mark = h.after(), mark
	s.sequence += holds.Records
	close(s.grown)
	s.grown = make(chan struct{})
	return nil
}

// Mark returns the mark of the latest batch.
func (s *Spool) Mark() Mark {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.mark
}

// End returns the position after the latest record.
func (s *Spool) End() Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Position{s.lanes[Ordinary].end, s.lanes[Flood].end}
}

// Size returns the bytes the spool takes up.
func (s *Spool) Size() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lanes[Ordinary].size() + s.lanes[Flood].size()
}

// Sync flushes what was appended to the disk, without holding up the writer.
func (s *Spool) Sync() error {
	var files []*os.File
	s.mu.Lock()
	for i := range s.lanes {
		if l := &s.lanes[i]; l.dirty {
			files, l.dirty = append(files, l.tail), false
		}
	}
	s.mu.Unlock()

	for _, file := range files {
		// A segment closed meanwhile was synced by whoever closed it.
		if err := file.Sync(); err != nil && !errors.Is(err, os.ErrClosed) {
			return err
		}
	}
	return nil
}

// Close syncs the spool and refuses further appends.
func (s *Spool) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	var err error
	for i := range s.lanes {
		if l := &s.lanes[i]; l.tail != nil {
			err = errors.Join(err, l.tail.Sync(), l.tail.Close())
			l.tail, l.dirty = nil, false
		}
	}
	return err
}
