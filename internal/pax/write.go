package pax

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path"
	"strconv"
)

const bufferSize = 256 << 10

// ErrTooLarge means that a header is over a limit. Nothing of it was written.
var ErrTooLarge = fmt.Errorf("its name is over %d kB, or its attributes are over %d kB", MaxName>>10, MaxRecords>>10)

// Writer writes a sealed archive.
type Writer struct {
	out     io.Writer
	buffer  []byte
	records []byte
	sum     sum
}

// NewWriter begins an archive with a note about all of it.
func NewWriter(out io.Writer, note string) (*Writer, error) {
	w := &Writer{out: out, buffer: make([]byte, 0, bufferSize)}
	w.sum.restart()
	at := w.beginSeal(note)
	if len(w.records) > MaxRecords {
		return nil, ErrTooLarge
	}
	w.seal(at, nil)
	return w, w.writeRecords(globalHeader)
}

// ReadAt fills data from the given offset of a member.
type ReadAt func(data []byte, offset int64) error

// Write adds a member. If it has data, read is asked for it in order.
func (w *Writer) Write(h *Header, read ReadAt) error {
	var whole [1]Extent
	var stored int64
	for _, extent := range h.data(&whole) {
		stored += extent.Length
	}
	sparseMap := encodeMap(h)
	stored += int64(len(sparseMap))

	at := w.beginSeal(h.Note)
	var b block
	w.describe(&b, h, stored)
	if len(w.records) > MaxRecords || len(h.Name) > MaxName || len(h.Link) > MaxName || len(h.Extents) > MaxExtents {
		return ErrTooLarge
	}
	w.seal(at, b[:])
	w.sum.add(sparseMap)
	if err := errors.Join(w.writeRecords(extendedHeader), w.put(b[:]), w.put(sparseMap)); err != nil {
		return err
	}
	for _, extent := range h.data(&whole) {
		if err := w.copy(extent, read); err != nil {
			return err
		}
	}
	return w.put(zeros[:padding(stored)])
}

// Close ends the archive and writes out what is buffered.
func (w *Writer) Close() error {
	var end block
	w.sum.appendTo(append(end[:0], endMark...))
	return errors.Join(w.put(zeros[:]), w.put(zeros[:]), w.put(end[:]), w.flush())
}

var zeros block

// describe fills in the block, and adds records for what does not fit there.
func (w *Writer) describe(b *block, h *Header, stored int64) {
	if h.Extents == nil {
		w.text(b.at(nameField), "path", h.Name)
	} else {
		copy(b.at(nameField), "GNUSparseFile.0/"+path.Base(h.Name))
		w.record("GNU.sparse.major", "1")
		w.record("GNU.sparse.minor", "0")
		w.record("GNU.sparse.name", h.Name)
		w.record("GNU.sparse.realsize", strconv.FormatInt(h.Size, 10))
	}
	w.text(b.at(linkField), "linkpath", h.Link)
	w.text(b.at(userField)[:31], "uname", h.User)
	w.text(b.at(groupField)[:31], "gname", h.Group)
	w.number(b.at(uidField), "uid", int64(h.UID))
	w.number(b.at(gidField), "gid", int64(h.GID))
	w.number(b.at(sizeField), "size", stored)
	if !putOctal(b.at(timeField), h.Sec) || h.Nsec != 0 {
		var text [32]byte
		w.record("mtime", string(appendTime(text[:0], h.Sec, h.Nsec)))
	}
	putOctal(b.at(modeField), int64(h.Mode))
	putOctal(b.at(majorField), int64(h.Major))
	putOctal(b.at(minorField), int64(h.Minor))
	for _, record := range h.Records {
		w.record(record.Key, record.Value)
	}
	b.finish(h.Type)
}

func (b *block) finish(kind byte) {
	b[typeOffset] = kind
	copy(b.at(magicField), ustarMagic)
	putOctal(b.at(checksumField)[:7], b.checksum())
	b[checksumField.to-1] = ' '
}

func (w *Writer) text(place []byte, key, value string) {
	if copy(place, value) < len(value) {
		w.record(key, value)
	}
}

func (w *Writer) number(place []byte, key string, value int64) {
	if !putOctal(place, value) {
		w.record(key, strconv.FormatInt(value, 10))
	}
}

// putOctal reports whether the value fits before the field's final NUL.
func putOctal(place []byte, value int64) bool {
	for i := len(place) - 2; i >= 0; i-- {
		place[i] = '0' + byte(value&7)
		value >>= 3
	}
	return value == 0
}

func appendTime(text []byte, sec, nsec int64) []byte {
	if sec < 0 && nsec != 0 {
		text, sec, nsec = append(text, '-'), -(sec + 1), 1e9-nsec
	}
	text = strconv.AppendInt(text, sec, 10)
	point := len(text)
	text = strconv.AppendInt(text, 1e9+nsec, 10)
	text[point] = '.'
	return text
}

// beginRecord writes all before a value of the given size. The length counts its own digits.
func (w *Writer) beginRecord(key string, size int) {
	size += len(key) + len(" =\n") + 1
	for limit := 10; size >= limit; limit *= 10 {
		size++
	}
	w.records = strconv.AppendInt(w.records, int64(size), 10)
	w.records = append(append(append(w.records, ' '), key...), '=')
}

func (w *Writer) record(key, value string) {
	w.beginRecord(key, len(value))
	w.records = append(append(w.records, value...), '\n')
}

// beginSeal starts an extended header, and returns where its checksum belongs.
func (w *Writer) beginSeal(note string) int {
	w.records = w.records[:0]
	w.beginRecord("comment", len(sealMark)+2*sealDigits+1+len(note))
	w.records = append(w.records, sealMark...)
	at := len(w.records)
	w.records = w.sum.appendTo(append(w.records, zeros[:sealDigits]...))
	w.records = append(append(append(w.records, ' '), note...), '\n')
	return at
}

func (w *Writer) seal(at int, header []byte) {
	w.sum.restart()
	w.sum.add(w.records[at+sealDigits:])
	w.sum.add(header)
	w.sum.appendTo(w.records[:at])
}

var recordsTemplate = func() (b block) {
	copy(b.at(nameField), "PaxHeader")
	putOctal(b.at(modeField), 0o600)
	for _, f := range []field{uidField, gidField, timeField} {
		putOctal(b.at(f), 0)
	}
	return b
}()

func (w *Writer) writeRecords(kind byte) error {
	b, size := recordsTemplate, int64(len(w.records))
	putOctal(b.at(sizeField), size)
	b.finish(kind)
	return errors.Join(w.put(b[:]), w.put(w.records), w.put(zeros[:padding(size)]))
}

// encodeMap returns what precedes a sparse file's data. GNU tar learns of a hole
// at the end from an empty extent there.
func encodeMap(h *Header) []byte {
	if h.Extents == nil {
		return nil
	}
	var text bytes.Buffer
	fmt.Fprintln(&text, len(h.Extents)+1)
	for _, extent := range h.Extents {
		fmt.Fprintf(&text, "%d\n%d\n", extent.Offset, extent.Length)
	}
	fmt.Fprintf(&text, "%d\n0\n", h.Size)
	return append(text.Bytes(), zeros[:padding(int64(text.Len()))]...)
}

func (w *Writer) copy(extent Extent, read ReadAt) error {
	for extent.Length > 0 {
		room, err := w.room()
		if err != nil {
			return err
		}
		room = room[:min(int64(len(room)), extent.Length)]
		if err := read(room, extent.Offset); err != nil {
			return err
		}
		w.sum.add(room)
		w.buffer = w.buffer[:len(w.buffer)+len(room)]
		extent.Offset += int64(len(room))
		extent.Length -= int64(len(room))
	}
	return nil
}

func (w *Writer) put(data []byte) error {
	for len(data) > 0 {
		room, err := w.room()
		if err != nil {
			return err
		}
		n := copy(room, data)
		w.buffer, data = w.buffer[:len(w.buffer)+n], data[n:]
	}
	return nil
}

func (w *Writer) room() (room []byte, err error) {
	if len(w.buffer) == cap(w.buffer) {
		err = w.flush()
	}
	return w.buffer[len(w.buffer):cap(w.buffer)], err
}

func (w *Writer) flush() error {
	_, err := w.out.Write(w.buffer)
	w.buffer = w.buffer[:0]
	return err
}
