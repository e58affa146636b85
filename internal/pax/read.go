package pax

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
)

// These bound the work that yields no member.
const (
	maxPreambles = 16
	maxPadding   = 64 << 20
)

var errCutShort = errors.New("the archive is cut short")

// Reader reads an archive, which may be hostile. No error quotes its contents.
type Reader struct {
	// Sealed says that a Writer made the archive, and Note is what it was given.
	Sealed bool
	Note   string

	in         *bufio.Reader
	compressed bool
	offset     int64
	sum        sum
	scratch    []byte
	global     []Record

	unread  []Extent // of the present member
	whole   [1]Extent
	padding int

	// The two take turns, since a member is vouched for by the header after it.
	headers [2]Header
	turn    int
	ahead   *Header
	aheadIs error
}

// NewReader reads as far as the first member. It undoes gzip and bzip2.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{in: bufio.NewReaderSize(in, bufferSize)}
	r.sum.restart()
	if err := r.decompress(); err != nil {
		return nil, err
	}
	if r.readAhead(); r.aheadIs != nil && !errors.Is(r.aheadIs, io.EOF) {
		return nil, r.aheadIs
	}
	return r, nil
}

func (r *Reader) decompress() error {
	start, err := r.in.Peek(blockSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	begins := func(magic string) bool { return bytes.HasPrefix(start, []byte(magic)) }
	var plain io.Reader
	switch {
	case len(start) == blockSize && ((*block)(start).isHeader() || *(*block)(start) == zeros):
		return nil
	case begins("\x1f\x8b"):
		if plain, err = gzip.NewReader(r.in); err != nil {
			return r.failure(err)
		}
	case begins("BZh"):
		plain = bzip2.NewReader(r.in)
	case begins("\xfd7zXZ\x00"), begins("\x28\xb5\x2f\xfd"):
		return errors.New("it is compressed with xz or zstd; only gzip and bzip2 are read, so decompress it first")
	default:
		return errors.New("it is not a tar archive, or its start is damaged")
	}
	r.in, r.compressed = bufio.NewReaderSize(plain, bufferSize), true
	return nil
}

// Next returns the next member, or io.EOF. It is valid until the next call.
func (r *Reader) Next() (*Header, error) {
	if err := r.Copy(nil); err != nil {
		return nil, err
	}
	if r.ahead == nil && r.aheadIs == nil {
		r.readAhead()
	}
	h := r.ahead
	if r.ahead = nil; h != nil {
		r.unread = h.data(&r.whole)
	}
	return h, r.aheadIs
}

// WriteAt takes a piece of a member's data, and must not keep it.
type WriteAt func(data []byte, offset int64) error

// Copy passes on the data of the present member, or with nil skips it. If it
// succeeds in a sealed archive, the member is as it was written.
func (r *Reader) Copy(write WriteAt) error {
	if r.unread == nil {
		return nil
	}
	extents := r.unread
	r.unread = nil
	for _, extent := range extents {
		for extent.Length > 0 {
			if _, err := r.in.Peek(1); err != nil {
				return r.failure(err)
			}
			data, _ := r.take(int(min(extent.Length, int64(r.in.Buffered())))) // it is there
			if r.Sealed {
				r.sum.add(data)
			}
			if write != nil {
				if err := write(data, extent.Offset); err != nil {
					return err
				}
			}
			extent.Offset += int64(len(data))
			extent.Length -= int64(len(data))
		}
	}
	if _, err := r.take(r.padding); err != nil || !r.Sealed {
		return err
	}
	if r.readAhead(); errors.Is(r.aheadIs, io.EOF) {
		return nil
	}
	return r.aheadIs
}

func (r *Reader) readAhead() {
	r.turn ^= 1
	h := &r.headers[r.turn]
	if r.aheadIs = r.readHeader(h); r.aheadIs == nil {
		r.ahead = h
	}
}

// take returns bytes that are valid until the next read.
func (r *Reader) take(n int) ([]byte, error) {
	data, err := r.in.Peek(n)
	if err != nil {
		return nil, r.failure(err)
	}
	r.offset += int64(n)
	_, err = r.in.Discard(n)
	return data, err
}

// readEnd follows the first block of zeros.
func (r *Reader) readEnd() error {
	data, err := r.take(blockSize)
	if err != nil {
		return err
	}
	if *(*block)(data) != zeros {
		return r.damaged("a header is blank")
	}
	if r.Sealed {
		if data, err = r.take(blockSize); err != nil {
			return err
		}
		if !bytes.HasPrefix(data, r.sum.appendTo([]byte(endMark))) {
			return r.damaged(wrongSum)
		}
	}
	if r.compressed { // its checksum comes last
		if _, err := io.Copy(io.Discard, io.LimitReader(r.in, maxPadding)); err != nil {
			return r.failure(err)
		}
	}
	return io.EOF
}

const wrongSum = "a checksum does not match"

func (r *Reader) damaged(how string) error {
	return fmt.Errorf("the archive is damaged before byte %d: %s", r.offset, how)
}

func (r *Reader) failure(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCutShort
	}
	return fmt.Errorf("read the archive: %w", err)
}
