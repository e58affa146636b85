package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Lane is one of the spool's two queues. Each has half the space and discards
// only its own oldest records, so a flood pushes out nothing but flood.
type Lane int

// The lanes.
const (
	Ordinary Lane = iota
	Flood
	lanes
)

var lanePrefixes = [lanes]string{"ordinary-", "flood-"}

// segmentsPerLane sets how much is discarded at a time.
const segmentsPerLane = 8

// segment is a file of whole frames, named after its first record.
type segment struct {
	first uint64
	size  int64
}

type lane struct {
	dir, prefix string
	limit       int64
	segments    []segment
	tail        *os.File // the last segment, opened by the first append
	dirty       bool
	end         Tally
}

func (l *lane) path(s segment) string {
	return filepath.Join(l.dir, fmt.Sprintf("%s%020d", l.prefix, s.first))
}

// load finds the lane's segments, cuts off a torn end and returns the header
// of the last whole frame.
func (l *lane) load() (Header, error) {
	entries, err := os.ReadDir(l.dir)
	if err != nil {
		return Header{}, err
	}
	for _, entry := range entries {
		digits, ours := strings.CutPrefix(entry.Name(), l.prefix)
		first, err := strconv.ParseUint(digits, 10, 64)
		if !ours || err != nil {
			continue
		}
		info, err := entry.Info()
		if err != nil {
			return Header{}, err
		}
		l.segments = append(l.segments, segment{first, info.Size()})
	}
	for len(l.segments) > 0 {
		tail := &l.segments[len(l.segments)-1]
		last, err := l.trim(tail)
		if err != nil || tail.size > 0 {
			l.end = last.after()
			return last, err
		}
		if err := os.Remove(l.path(*tail)); err != nil {
			return Header{}, err
		}
		l.segments = l.segments[:len(l.segments)-1]
	}
	return Header{}, nil
}

// trim shortens a segment to its whole frames.
func (l *lane) trim(s *segment) (last Header, err error) {
	file, err := os.OpenFile(l.path(*s), os.O_RDWR, 0)
	if err != nil {
		return last, err
	}
	defer file.Close()

	var good int64
	var frame []byte
	for good < s.size {
		var h Header
		if h, frame, err = readFrame(file, good, frame); err != nil {
			s.size = good
			return last, file.Truncate(good)
		}
		last = h
		good += int64(len(frame))
	}
	return last, nil
}

// append writes one frame. After an error the lane holds no part of it.
func (l *lane) append(frame []byte) error {
	if err := l.openTail(); err != nil {
		return err
	}
	tail := &l.segments[len(l.segments)-1]
	if _, err := l.tail.WriteAt(frame, tail.size); err != nil {
		return errors.Join(err, l.tail.Truncate(tail.size))
	}
	tail.size += int64(len(frame))
	l.dirty = true
	return nil
}

// openTail makes l.tail a segment with room in it.
func (l *lane) openTail() error {
	n := len(l.segments)
	full := n == 0 || l.segments[n-1].size >= l.limit/segmentsPerLane
	if !full {
		if l.tail != nil {
			return nil
		}
		var err error
		l.tail, err = os.OpenFile(l.path(l.segments[n-1]), os.O_WRONLY, 0)
		return err
	}
	if err := l.makeRoom(); err != nil {
		return err
	}
	next := segment{first: l.end.Records}
	file, err := os.OpenFile(l.path(next), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if old := l.tail; old != nil {
		go syncAndClose(old)
	}
	l.tail = file
	l.segments = append(l.segments, next)
	return nil
}

// syncAndClose retires a segment off the writer's path. If the sync fails and
// the data is then lost, readers find the gap and report it.
func syncAndClose(file *os.File) {
	_ = file.Sync()
	_ = file.Close()
}

// makeRoom discards old segments until one more fits. It keeps the newest,
// which holds the lane's tally.
func (l *lane) makeRoom() error {
	for len(l.segments) > 1 && l.size() > l.limit-l.limit/segmentsPerLane {
		if err := os.Remove(l.path(l.segments[0])); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		l.segments = l.segments[1:]
	}
	return nil
}

func (l *lane) size() (total int64) {
	for _, s := range l.segments {
		total += s.size
	}
	return total
}
