package pax

import (
	"fmt"
	"math"
)

// mapReader reads the decimal lines that begin a sparse file's data.
type mapReader struct {
	*Reader
	stored int64 // what is left of the member
	text   []byte
	err    error
}

// readMap gives the header its extents and its real size.
func (r *Reader) readMap(h *Header, size int64) error {
	m := mapReader{Reader: r, stored: h.Size}
	count := m.number()
	if count > MaxExtents+1 {
		return fmt.Errorf("a sparse file has more than %d pieces", MaxExtents)
	}
	h.Size, h.Extents = size, []Extent{}
	var end, total int64
	for ; count > 0 && m.err == nil; count-- {
		extent := Extent{m.number(), m.number()}
		if extent.Offset < end || extent.Length > size-extent.Offset {
			m.fail()
		}
		if end, total = extent.Offset+extent.Length, total+extent.Length; extent.Length > 0 {
			h.Extents = append(h.Extents, extent)
		}
	}
	if total != m.stored {
		m.fail()
	}
	return m.err
}

func (m *mapReader) number() (value int64) {
	for digits := 0; m.err == nil; digits++ {
		if len(m.text) == 0 {
			if m.stored -= blockSize; m.stored < 0 {
				break
			}
			if m.text, m.err = m.take(blockSize); m.err != nil {
				break
			}
			m.sum.add(m.text)
		}
		c := m.text[0]
		if m.text = m.text[1:]; c == '\n' && digits > 0 {
			return value
		}
		if c-'0' > 9 || value > (math.MaxInt64-int64(c-'0'))/10 {
			break
		}
		value = value*10 + int64(c-'0')
	}
	m.fail()
	return 0
}

func (m *mapReader) fail() {
	if m.err == nil {
		m.err = m.damaged("the map of a sparse file is malformed")
	}
}
