// Package ipoption reads and writes labels in IP options. It is written from the formats'
// descriptions, apart from bpf/net, so that tests can hold the two against each other.
package ipoption

import (
	"encoding/binary"
	"errors"
	"math/big"
	"math/bits"
	"slices"

	"macagent/internal/labels"
)

// Format is an option's type.
type Format byte

// The formats. Only CALIPSO is for IPv6.
const (
	Absent  Format = 0
	GOST    Format = 0x82
	CIPSO   Format = 0x86
	CALIPSO Format = 0x07
)

// Label is what an option says.
type Label struct {
	Format Format
	DOI    uint32
	labels.Classification
}

// ErrMalformed is the only error.
var ErrMalformed = errors.New("malformed label")

const (
	gostMarker    = 0xab
	longestGOST   = 14
	bitmapTag     = 1
	bitmapAt      = 10
	longestBitmap = 32
)

// Option returns the shortest option for the label, with no padding.
func (l Label) Option() []byte {
	bitmap := binary.LittleEndian.AppendUint64(nil, uint64(l.Categories))[:(bits.Len64(uint64(l.Categories))+7)/8]
	for i := range bitmap {
		bitmap[i] = bits.Reverse8(bitmap[i])
	}
	start := binary.BigEndian.AppendUint32([]byte{byte(l.Format), 0}, l.DOI)
	var option []byte
	switch l.Format {
	case Absent:
		return nil
	case GOST:
		number := new(big.Int).SetBytes(append(binary.BigEndian.AppendUint64(nil, uint64(l.Categories)), l.Level))
		for option = []byte{byte(GOST), 0, gostMarker}; number.Sign() > 0; {
			group := byte(number.Bits()[0]) << 1
			option = append(option, group|byte(number.Rsh(number, 7).Sign()))
		}
	case CIPSO:
		option = slices.Concat(start, []byte{bitmapTag, byte(4 + len(bitmap)), 0, l.Level}, bitmap)
	case CALIPSO:
		bitmap = append(bitmap, make([]byte, -len(bitmap)&3)...)
		option = slices.Concat(start, []byte{byte(len(bitmap) / 4), l.Level, 0, 0}, bitmap)
		option[1] = byte(len(option) - 2)
		Seal(option)
		return option
	}
	option[1] = byte(len(option))
	return option
}

// Seal gives a CALIPSO option its checksum, which is CRC-16/X-25.
func Seal(option []byte) {
	option[8], option[9] = 0, 0
	crc := uint16(0xffff)
	for _, b := range option {
		crc ^= uint16(b)
		for range 8 {
			crc = crc>>1 ^ crc&1*0x8408
		}
	}
	binary.LittleEndian.PutUint16(option[8:], ^crc)
}

// Parse finds the label among an IPv4 header's options, or those of a hop-by-hop header.
func Parse(options []byte, ipv6 bool) (found Label, _ error) {
	for len(options) > 0 && (ipv6 || options[0] != 0) {
		if options[0] == 0 || options[0] == 1 && !ipv6 {
			options = options[1:]
			continue
		}
		if len(options) < 2 {
			return Label{}, ErrMalformed
		}
		format, length := Format(options[0]), int(options[1])
		if ipv6 {
			length += 2
		}
		if length < 2 || length > len(options) {
			return Label{}, ErrMalformed
		}
		if read := readers[format]; read != nil && ipv6 == (format == CALIPSO) {
			second := found.Format != Absent
			if found.Format = format; second || !read(options[:length], &found) {
				return Label{}, ErrMalformed
			}
		}
		options = options[length:]
	}
	return found, nil
}

var readers = map[Format]func([]byte, *Label) bool{GOST: readGOST, CIPSO: readCIPSO, CALIPSO: readCALIPSO}

func readGOST(option []byte, l *Label) bool {
	if len(option) < 3 || len(option) > longestGOST || option[2] != gostMarker {
		return false
	}
	number, groups := new(big.Int), option[3:]
	for i, group := range slices.Backward(groups) {
		if more := group&1 == 1; more != (i < len(groups)-1) {
			return false
		}
		number.Lsh(number, 7).Or(number, big.NewInt(int64(group>>1)))
	}
	if number.BitLen() > 72 {
		return false
	}
	whole := number.FillBytes(make([]byte, 9))
	l.Categories, l.Level = labels.Categories(binary.BigEndian.Uint64(whole)), whole[8]
	return true
}

func readCIPSO(option []byte, l *Label) bool {
	if len(option) < bitmapAt || option[6] != bitmapTag || int(option[7]) != len(option)-6 {
		return false
	}
	l.Level = option[9]
	return readDOIAndBitmap(option, l)
}

func readCALIPSO(option []byte, l *Label) bool {
	if len(option) < bitmapAt || len(option) != bitmapAt+4*int(option[6]) {
		return false
	}
	sealed := slices.Clone(option)
	Seal(sealed)
	l.Level = option[7]
	return slices.Equal(sealed, option) && readDOIAndBitmap(option, l)
}

func readDOIAndBitmap(option []byte, l *Label) bool {
	l.DOI = binary.BigEndian.Uint32(option[2:])
	for i, b := range option[bitmapAt:] {
		if i >= longestBitmap || i >= 8 && b != 0 {
			return false
		}
		l.Categories |= labels.Categories(bits.Reverse8(b)) << (8 * i)
	}
	return true
}
