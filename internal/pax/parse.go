package pax

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
)

// Types that only other programs write.
const (
	oldFile     = 0
	contiguous  = '7'
	longName    = 'L'
	longLink    = 'K'
	volumeLabel = 'V'
	oldSparse   = 'S'
)

// preamble is what comes before a member's own block.
type preamble struct{ records, name, link string }

func (r *Reader) readHeader(h *Header) error {
	var before preamble
	for range maxPreambles {
		first := r.offset == 0
		data, err := r.take(blockSize)
		if err != nil {
			return err
		}
		b := (*block)(data)
		if b[0] == 0 && *b == zeros {
			if before != (preamble{}) {
				return r.damaged("a header is blank")
			}
			return r.readEnd()
		}
		if !b.isHeader() {
			return r.damaged(wrongSum)
		}
		switch b[typeOffset] {
		case extendedHeader:
			before.records, err = r.readText(b)
		case longName:
			before.name, err = r.readText(b)
		case longLink:
			before.link, err = r.readText(b)
		case volumeLabel:
			_, err = r.readText(b)
		case globalHeader:
			err = r.readGlobal(b, first)
		default:
			return r.readMember(h, b, before)
		}
		if err != nil {
			return err
		}
	}
	return r.damaged("extended headers follow one another without a member")
}

func (b *block) isHeader() bool { return parseNumber(b.at(checksumField)) == b.checksum() }

func (r *Reader) readText(b *block) (string, error) {
	size := parseNumber(b.at(sizeField))
	if size < 0 || size > MaxRecords {
		return "", fmt.Errorf("an extended header is over the limit of %d kB", MaxRecords>>10)
	}
	r.scratch = append(r.scratch[:0], make([]byte, int(size)+padding(size))...)
	if _, err := io.ReadFull(r.in, r.scratch); err != nil {
		return "", r.failure(err)
	}
	r.offset += int64(len(r.scratch))
	return string(r.scratch[:size]), nil
}

func (r *Reader) readGlobal(b *block, first bool) error {
	text, err := r.readText(b)
	if err != nil {
		return err
	}
	if r.Sealed {
		return r.damaged("another program has added to it")
	}
	if r.Sealed = first && isSealed(text); r.Sealed {
		r.Note, err = r.checkSeal(text, nil)
		return err
	}
	r.global, err = r.splitRecords(nil, text)
	for _, record := range r.global {
		// Applied to every member, these would let a small archive cost much.
		if strings.HasPrefix(record.Key, "SCHILY.xattr.") || len(r.global) > 64 {
			return errors.New("the archive gives attributes to all its members at once, which is not supported")
		}
	}
	return err
}

const sealStart = " comment=" + sealMark

func isSealed(records string) bool {
	space := strings.IndexByte(records, ' ')
	return space > 0 && strings.HasPrefix(records[space:], sealStart)
}

// checkSeal returns the note.
func (r *Reader) checkSeal(records string, header []byte) (string, error) {
	seal := records[strings.IndexByte(records, ' ')+len(sealStart):]
	if len(seal) < 2*sealDigits+1 {
		return "", r.damaged(wrongSum)
	}
	var digits [sealDigits]byte
	follows := string(r.sum.appendTo(digits[:0])) == seal[sealDigits:2*sealDigits]
	r.scratch = append(r.scratch[:0], seal[sealDigits:]...)
	r.sum.restart()
	r.sum.add(r.scratch)
	r.sum.add(header)
	if !follows || string(r.sum.appendTo(digits[:0])) != seal[:sealDigits] {
		return "", r.damaged(wrongSum)
	}
	note, _, _ := strings.Cut(seal[2*sealDigits+1:], "\n")
	return note, nil
}

func (r *Reader) splitRecords(list []Record, text string) ([]Record, error) {
	for text != "" {
		digits, _, _ := strings.Cut(text, " ")
		length, err := strconv.Atoi(digits)
		if err != nil || length < len(digits)+2 || length > len(text) || text[length-1] != '\n' {
			return nil, r.damaged("an extended header is malformed")
		}
		key, value, found := strings.Cut(text[len(digits)+1:length-1], "=")
		if !found {
			return nil, r.damaged("an extended header is malformed")
		}
		list, text = append(list, Record{key, value}), text[length:]
	}
	return list, nil
}

func (r *Reader) readMember(h *Header, b *block, before preamble) (err error) {
	*h = Header{Type: b[typeOffset], Records: h.Records[:0]}
	switch sealed := isSealed(before.records); {
	case sealed != r.Sealed || sealed && before.name+before.link != "":
		return r.damaged("a checksum is missing, as when another program has rewritten it")
	case sealed:
		if h.Note, err = r.checkSeal(before.records, b[:]); err != nil {
			return err
		}
	}
	f := fields{Header: h, realSize: -1}
	f.fromBlock(b, before)
	records, err := r.splitRecords(append(h.Records, r.global...), before.records)
	if err != nil {
		return err
	}
	h.Records = records[:0]
	for _, record := range records {
		f.fromRecord(record)
	}
	switch {
	case f.bad || h.Size < 0:
		return r.damaged("a header holds a bad number")
	case len(h.Name) > MaxName || len(h.Link) > MaxName || len(f.sparseName) > MaxName:
		return fmt.Errorf("a name is over the limit of %d kB", MaxName>>10)
	case f.oldSparse || h.Type == oldSparse:
		return errors.New("it has a sparse file in an old format; make it with tar --format=pax")
	case h.Type == oldFile && strings.HasSuffix(h.Name, "/"):
		h.Type = Directory
	case h.Type == oldFile || h.Type == contiguous:
		h.Type = File
	case h.Type < File || h.Type > FIFO:
		return fmt.Errorf("it has a member of the unknown type %q", h.Type)
	}
	if h.Type != File {
		h.Size = 0
	}
	if r.padding = padding(h.Size); h.Type == File && f.realSize >= 0 {
		h.Name = f.sparseName
		return r.readMap(h, f.realSize)
	}
	return nil
}

// fields fills in a header, and notes what is wrong with it.
type fields struct {
	*Header
	bad, oldSparse bool
	realSize       int64
	sparseName     string
}

func (f *fields) fromBlock(b *block, before preamble) {
	f.Name, f.Link = parseText(b.at(nameField)), parseText(b.at(linkField))
	if b[prefixField.from] != 0 && string(b.at(magicField)) == ustarMagic {
		f.Name = parseText(b.at(prefixField)) + "/" + f.Name
	}
	if before.name != "" {
		f.Name = strings.TrimRight(before.name, "\x00")
	}
	if before.link != "" {
		f.Link = strings.TrimRight(before.link, "\x00")
	}
	f.User, f.Group = parseText(b.at(userField)), parseText(b.at(groupField))
	f.Mode = f.id(parseNumber(b.at(modeField))) & 0o7777
	f.UID, f.GID = f.id(parseNumber(b.at(uidField))), f.id(parseNumber(b.at(gidField)))
	f.Size, f.Sec = parseNumber(b.at(sizeField)), parseNumber(b.at(timeField))
	if f.Type == Character || f.Type == Block {
		f.Major, f.Minor = f.id(parseNumber(b.at(majorField))), f.id(parseNumber(b.at(minorField)))
	}
	f.bad = f.bad || f.Sec == badNumber
}

func (f *fields) fromRecord(record Record) {
	switch value := record.Value; record.Key {
	case "path":
		f.Name = value
	case "linkpath":
		f.Link = value
	case "uname":
		f.User = value
	case "gname":
		f.Group = value
	case "uid":
		f.UID = f.id(f.decimal(value))
	case "gid":
		f.GID = f.id(f.decimal(value))
	case "size":
		f.Size = f.decimal(value)
	case "mtime":
		f.time(value)
	case "GNU.sparse.name":
		f.sparseName = value
	case "GNU.sparse.realsize":
		f.realSize = f.decimal(value)
	case "GNU.sparse.major":
		f.oldSparse = f.oldSparse || value != "1"
	case "GNU.sparse.size":
		f.oldSparse = true
	case "comment", "atime", "ctime", "GNU.sparse.minor":
	default:
		f.Records = append(f.Records, record)
	}
}

// id refuses the largest value too, which tells chown to change nothing.
func (f *fields) id(value int64) uint32 {
	f.bad = f.bad || value < 0 || value >= math.MaxUint32
	return uint32(value)
}

func (f *fields) decimal(text string) int64 {
	value, err := strconv.ParseUint(text, 10, 63)
	f.bad = f.bad || err != nil
	return int64(value)
}

func (f *fields) time(text string) {
	text, negative := strings.CutPrefix(text, "-")
	seconds, fraction, _ := strings.Cut(text, ".")
	f.Sec, f.Nsec = f.decimal(seconds), f.decimal((fraction + "000000000")[:9])
	if negative {
		if f.Sec = -f.Sec; f.Nsec != 0 {
			f.Sec, f.Nsec = f.Sec-1, 1e9-f.Nsec
		}
	}
}

func parseText(place []byte) string {
	if end := bytes.IndexByte(place, 0); end >= 0 {
		place = place[:end]
	}
	return string(place)
}

const badNumber = math.MinInt64

// parseNumber reads octal, or GNU tar's signed base 256.
func parseNumber(place []byte) (value int64) {
	if place[0]&0x80 != 0 {
		value = int64(int8(place[0]<<1) >> 1)
		for _, c := range place[1:] {
			if value<<8>>8 != value {
				return badNumber
			}
			value = value<<8 | int64(c)
		}
		return value
	}
	for len(place) > 0 && place[0] == ' ' {
		place = place[1:]
	}
	for _, c := range place {
		if c-'0' > 7 {
			if c == 0 || c == ' ' {
				break
			}
			return badNumber
		}
		value = value<<3 | int64(c-'0')
	}
	return value
}
