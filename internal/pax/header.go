// Package pax writes pax archives, and reads those and the other formats of GNU
// tar. The standard library's package cannot write a sparse file, and reads one
// without saying where its holes are.
//
// What it writes is sealed against damage, in places that other programs pass
// over: each header has a comment with a checksum of itself and of all before
// it, and one more follows the end of the archive.
package pax

import (
	"encoding/binary"
	"encoding/hex"

	"github.com/cespare/xxhash/v2"
)

// The types of member.
const (
	File      = '0'
	HardLink  = '1'
	Symlink   = '2'
	Character = '3'
	Block     = '4'
	Directory = '5'
	FIFO      = '6'
)

// The limits on what is written and read.
const (
	MaxName    = 16 << 10
	MaxRecords = 1 << 20 // bytes of one member's extended header
	MaxExtents = 1 << 19
)

// Header describes one member.
type Header struct {
	Type         byte
	Name, Link   string
	Mode         uint32
	UID, GID     uint32
	User, Group  string
	Size         int64 // holes included
	Sec, Nsec    int64 // when it was last modified
	Major, Minor uint32
	// Extents are where a sparse file has data, and nil for any other.
	Extents []Extent
	// Records are those of the extended header that no field stands for.
	Records []Record
	// Note is the caller's own text in the seal.
	Note string
}

// Extent is a run of data.
type Extent struct{ Offset, Length int64 }

// Record is a line of an extended header.
type Record struct{ Key, Value string }

const blockSize = 512

type block [blockSize]byte

// field is a part of a header block.
type field struct{ from, to int }

var (
	nameField     = field{0, 100}
	modeField     = field{100, 108}
	uidField      = field{108, 116}
	gidField      = field{116, 124}
	sizeField     = field{124, 136}
	timeField     = field{136, 148}
	checksumField = field{148, 156}
	linkField     = field{157, 257}
	magicField    = field{257, 265}
	userField     = field{265, 297}
	groupField    = field{297, 329}
	majorField    = field{329, 337}
	minorField    = field{337, 345}
	prefixField   = field{345, 500}
)

const (
	typeOffset = 156
	ustarMagic = "ustar\x0000"

	extendedHeader = 'x'
	globalHeader   = 'g'

	// A seal is the mark, the header's checksum, that of all before, a space and the note.
	sealMark   = "macagent:"
	sealDigits = 16
	endMark    = "macagent:end "
)

// sum is the checksum of a header and then of its data. The header holds the sum
// before it, which chains them. CRC-32 is dear on a processor without an instruction for it.
type sum struct{ digest xxhash.Digest }

func (s *sum) restart()        { s.digest.Reset() }
func (s *sum) add(data []byte) { _, _ = s.digest.Write(data) } // it never fails

func (s *sum) appendTo(text []byte) []byte {
	var raw [sealDigits / 2]byte
	binary.BigEndian.PutUint64(raw[:], s.digest.Sum64())
	return hex.AppendEncode(text, raw[:])
}

func (b *block) at(f field) []byte { return b[f.from:f.to] }

// checksum is tar's own: the sum of the bytes, with spaces in its own place.
func (b *block) checksum() int64 {
	const everyOther = 0x00ff00ff00ff00ff
	var lanes uint64 // four sums of 128 bytes each
	for rest := b[:]; len(rest) >= 8; rest = rest[8:] {
		word := binary.LittleEndian.Uint64(rest)
		lanes += word&everyOther + word>>8&everyOther
	}
	sum := int64(lanes&0xffff + lanes>>16&0xffff + lanes>>32&0xffff + lanes>>48)
	for _, c := range b.at(checksumField) {
		sum += ' ' - int64(c)
	}
	return sum
}

func padding(size int64) int { return int(-size & (blockSize - 1)) }

// data returns the runs that the archive holds of the member.
func (h *Header) data(whole *[1]Extent) []Extent {
	if h.Extents != nil {
		return h.Extents
	}
	whole[0] = Extent{0, h.Size}
	return whole[:]
}
