package spool

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const bookmarkPrefix = "sink-"

// Bookmark keeps a sink's position from one run to the next, and with it the
// bytes the sink has sent but does not know to have arrived. Those are safe
// from the spool's limit, so a record is either repeated unchanged or counted
// as missed, never both.
//
// A method that fails to write still updates the copy in memory.
type Bookmark struct {
	path   string
	file   *os.File
	state  bookmarkState
	held   []byte
	stored int // how much of held is in the file
}

// bookmarkState heads the file, followed by its checksum and the held bytes.
// It is small enough to be written atomically.
type bookmarkState struct {
	Confirmed, Sent Position
	HeldSize        uint32
	HeldSum         uint32
}

var heldAt = binary.Size(bookmarkState{}) + 4

func (s *Spool) bookmarkPath(name string) string {
	sum := sha256.Sum256([]byte(name))
	return filepath.Join(s.lanes[Ordinary].dir, bookmarkPrefix+hex.EncodeToString(sum[:8]))
}

// Bookmark loads the named bookmark. A new one starts at the end of the spool,
// and a damaged one at the start, since repeats are better than a gap.
func (s *Spool) Bookmark(name string) (*Bookmark, error) {
	b := &Bookmark{path: s.bookmarkPath(name)}
	data, err := os.ReadFile(b.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		b.state.Confirmed = s.End()
		b.state.Sent = b.state.Confirmed
	case err != nil:
		return nil, err
	case !b.decode(data):
		b.state.Confirmed = s.start()
		b.state.Sent = b.state.Confirmed
	}
	return b, nil
}

// start returns the position of the oldest records still kept.
func (s *Spool) start() Position {
	r := s.NewReader(Position{})
	defer r.Close()
	start := s.End()
	for i := range r.cursors {
		s.mu.Lock()
		segments := slices.Clone(s.lanes[i].segments)
		s.mu.Unlock()
		if c := &r.cursors[i]; c.load(&s.lanes[i], segments, 0) == nil && c.loaded {
			start[i] = c.header.Before
		}
	}
	return start
}

func (b *Bookmark) decode(data []byte) bool {
	if len(data) < heldAt || order.Uint32(data[heldAt-4:]) != crc32.Checksum(data[:heldAt-4], castagnoli) {
		return false
	}
	if _, err := binary.Decode(data, order, &b.state); err != nil {
		return false
	}
	held := data[heldAt:min(len(data), heldAt+int(b.state.HeldSize))]
	if crc32.Checksum(held, castagnoli) == b.state.HeldSum {
		b.held, b.stored = held, len(held)
	} else {
		b.state = bookmarkState{Confirmed: b.state.Confirmed, Sent: b.state.Confirmed}
	}
	return true
}

// Sent returns where reading goes on.
func (b *Bookmark) Sent() Position { return b.state.Sent }

// Confirmed returns the position up to which everything has arrived.
func (b *Bookmark) Confirmed() Position { return b.state.Confirmed }

// Held returns the bytes between Confirmed and Sent.
func (b *Bookmark) Held() []byte { return b.held }

// Hold adds bytes that are about to be sent and reach up to position.
func (b *Bookmark) Hold(data []byte, position Position) error {
	b.held = append(b.held, data...)
	b.state.Sent = position
	b.state.HeldSize = uint32(len(b.held))
	b.state.HeldSum = crc32.Update(b.state.HeldSum, castagnoli, data)
	return b.store()
}

// Confirm notes that everything before position has arrived.
func (b *Bookmark) Confirm(position Position) error {
	b.state = bookmarkState{Confirmed: position, Sent: position}
	b.held, b.stored = b.held[:0], 0
	return b.store()
}

func (b *Bookmark) store() (err error) {
	if b.file == nil {
		if b.file, err = os.OpenFile(b.path, os.O_WRONLY|os.O_CREATE, 0o600); err != nil {
			return err
		}
	}
	if _, err := b.file.WriteAt(b.held[b.stored:], int64(heldAt+b.stored)); err != nil {
		return err
	}
	b.stored = len(b.held)
	head, err := binary.Append(nil, order, b.state)
	if err != nil {
		return err
	}
	_, err = b.file.WriteAt(order.AppendUint32(head, crc32.Checksum(head, castagnoli)), 0)
	return err
}

// Close releases the bookmark's file.
func (b *Bookmark) Close() error {
	if b.file == nil {
		return nil
	}
	return errors.Join(b.file.Sync(), b.file.Close())
}

// DropBookmarks removes every bookmark but the named ones, and returns how
// many records the removed ones had not confirmed.
func (s *Spool) DropBookmarks(keep []string) (unconfirmed uint64, err error) {
	dir := s.lanes[Ordinary].dir
	entries, err := os.ReadDir(dir)
	if err != nil {
		return 0, err
	}
	end := s.End().Records()
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		kept := slices.ContainsFunc(keep, func(name string) bool { return s.bookmarkPath(name) == path })
		if kept || !strings.HasPrefix(entry.Name(), bookmarkPrefix) {
			continue
		}
		var b Bookmark
		if data, err := os.ReadFile(path); err == nil && b.decode(data) {
			unconfirmed += end - min(end, b.Confirmed().Records())
		}
		if err := os.Remove(path); err != nil {
			return unconfirmed, err
		}
	}
	return unconfirmed, nil
}
