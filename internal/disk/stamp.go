package disk

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
)

const (
	stampAttribute = "trusted.macagent.disk"
	stampFormat    = 1
	maxStampSize   = 64 << 10 // that of any attribute
)

// ErrNewer means that a later release has written the disk's labels.
var ErrNewer = errors.New("its labels have a newer format")

// Stamp is what a disk says of its labels as a whole.
type Stamp struct {
	Format int `json:"format"`
	// Writer is the identity of the database that the labels were copied from.
	Writer uint64 `json:"writer"`
	// Epoch is drawn anew when all are copied afresh, which voids those of earlier ones.
	Epoch uint32 `json:"epoch"`
	// Serial is drawn anew after each change, so a host can tell whether the disk is as it left it.
	Serial uint64 `json:"serial"`
	// Unfinished says that some labels on the disk may be missing or out of date.
	Unfinished bool `json:"unfinished,omitempty"`

	Ceiling labels.Label     `json:"ceiling"`
	Since   uint64           `json:"since"`
	High    labels.Integrity `json:"high"`
	// Names are the writer's for the numbers up to the ceiling, or nil if they did not fit.
	Names *labels.Definitions `json:"names"`
}

// SetNames keeps those that a label on the disk can use.
func (s *Stamp) SetNames(names *labels.Names) {
	used := names.Definitions()
	maps.DeleteFunc(used.Levels, func(_ string, level uint8) bool { return level > s.Ceiling.Level })
	maps.DeleteFunc(used.Categories, func(_ string, bit labels.Categories) bool { return !s.Ceiling.Categories.Dominates(bit) })
	maps.DeleteFunc(used.Integrity, func(_ string, bit labels.Integrity) bool { return !s.Ceiling.Integrity.Dominates(bit) })
	s.High, s.Names = names.High(), &used
}

// Doubts lists why a host with these names may misread the labels.
func (s *Stamp) Doubts(here *labels.Names) (doubts []string) {
	if s.Unfinished {
		doubts = append(doubts, "its last host had not written every label to it, so some may be missing or lower than they were")
	}
	if s.High != here.High() && s.Ceiling.Integrity.Dominates(s.High) {
		doubts = append(doubts, fmt.Sprintf("High is %d there and %d here", s.High, here.High()))
	}
	if s.Names == nil {
		return append(doubts, "it had no room for its host's names, so they cannot be compared with these")
	}
	there, err := labels.NewNames(s.High, *s.Names)
	if err != nil {
		return append(doubts, "its names are damaged: "+err.Error())
	}
	return append(doubts, here.Conflicts(there)...)
}

func decodeStamp(data []byte) (*Stamp, error) {
	var version struct{ Format int }
	if json.Unmarshal(data, &version) == nil && version.Format > stampFormat {
		return nil, fmt.Errorf("%w: %d, and this macagent knows %d; upgrade macagent", ErrNewer, version.Format, stampFormat)
	}
	var s Stamp
	if err := json.Unmarshal(data, &s); err != nil || s.Format != stampFormat {
		return nil, errors.New("the attribute " + stampAttribute + " of its top directory is damaged")
	}
	return &s, nil
}

func (d *Disk) rawStamp() ([]byte, error) {
	data := make([]byte, maxStampSize)
	size, err := unix.Fgetxattr(d.top, stampAttribute, data)
	if errors.Is(err, unix.ENODATA) || errors.Is(err, unix.EOPNOTSUPP) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return data[:size], nil
}

// ReadStamp returns nil for a disk that carries no labels.
func (d *Disk) ReadStamp() (*Stamp, error) {
	data, err := d.rawStamp()
	if data == nil {
		return nil, err
	}
	return decodeStamp(data)
}

// WriteStamp writes nothing if the disk has that stamp already.
func (d *Disk) WriteStamp(s Stamp) error {
	s.Format = stampFormat
	data, err := json.Marshal(s)
	if err != nil {
		return err
	}
	if old, err := d.rawStamp(); err != nil || bytes.Equal(old, data) {
		return err
	}
	err = unix.Fsetxattr(d.top, stampAttribute, data, 0)
	// On ext4, all of an inode's attributes share one block.
	if s.Names != nil && (errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.E2BIG) || errors.Is(err, unix.ERANGE)) {
		s.Names = nil
		return d.WriteStamp(s)
	}
	return err
}
