package spool

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"slices"
)

// Tally counts records and the denials they stand for.
type Tally struct {
	Records, Denials uint64
}

// Plus returns the sum of two tallies.
func (t Tally) Plus(o Tally) Tally {
	return Tally{t.Records + o.Records, t.Denials + o.Denials}
}

func (t Tally) minus(o Tally) Tally {
	return Tally{t.Records - o.Records, t.Denials - o.Denials}
}

// Mark says how far the writer has read its own input. It is stored with each
// batch, so that after a crash the two cannot disagree.
type Mark struct {
	Source, Offset uint64
}

// Header describes a batch of records.
type Header struct {
	// Run is random for each Open. Together with a sequence number it names
	// a record even if a power cut makes the numbers go back.
	Run      uint64
	Sequence uint64 // of the first record; counts from 1 across both lanes
	Before   Tally  // everything earlier in the lane
	Holds    Tally
	Mark     Mark
}

func (h Header) after() Tally { return h.Before.Plus(h.Holds) }

// A frame on disk is magic, checksum and payload length, then the Header, then
// the payload. The checksum covers all that follows it.
const (
	magic      = 0x3156454d // "MEV1"
	headerAt   = 12
	payloadAt  = headerAt + 8*8
	maxPayload = 1 << 20
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	order      = binary.LittleEndian

	errDamaged = errors.New("damaged frame")
)

func (h *Header) words() [8]*uint64 {
	return [8]*uint64{
		&h.Run, &h.Sequence, &h.Before.Records, &h.Before.Denials,
		&h.Holds.Records, &h.Holds.Denials, &h.Mark.Source, &h.Mark.Offset,
	}
}

// encodeFrame overwrites buf with a frame.
func encodeFrame(buf []byte, h Header, payload []byte) []byte {
	buf = order.AppendUint32(buf[:0], magic)
	buf = order.AppendUint32(buf, 0)
	buf = order.AppendUint32(buf, uint32(len(payload)))
	for _, word := range h.words() {
		buf = order.AppendUint64(buf, *word)
	}
	buf = append(buf, payload...)
	order.PutUint32(buf[4:], crc32.Checksum(buf[8:], castagnoli))
	return buf
}

// readFrame overwrites buf with the frame at offset. A frame that is torn,
// altered or unreadable is errDamaged.
func readFrame(r io.ReaderAt, offset int64, buf []byte) (Header, []byte, error) {
	buf = slices.Grow(buf[:0], payloadAt)[:payloadAt]
	if _, err := r.ReadAt(buf, offset); err != nil {
		return Header{}, buf, errDamaged
	}
	size := int(order.Uint32(buf[8:]))
	if order.Uint32(buf) != magic || size > maxPayload {
		return Header{}, buf, errDamaged
	}
	buf = slices.Grow(buf, size)[:payloadAt+size]
	if _, err := r.ReadAt(buf[payloadAt:], offset+payloadAt); err != nil {
		return Header{}, buf, errDamaged
	}
	if order.Uint32(buf[4:]) != crc32.Checksum(buf[8:], castagnoli) {
		return Header{}, buf, errDamaged
	}
	var h Header
	for i, word := range h.words() {
		*word = order.Uint64(buf[headerAt+8*i:])
	}
	return h, buf, nil
}
