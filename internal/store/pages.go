package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"os"
)

// The layout of version 2 of bbolt's file.
const (
	pageHeader  = 16 // id (8 bytes), kind (2), count (2), overflow (4)
	elementSize = 16
	metaSummed  = 56 // the bytes of a header page that its checksum covers

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketEntry  = 0x01
	longFreelist = 0xffff // the real count comes first
)

var native = binary.NativeEndian

// pageCheck finds the damage that bbolt would not survive or not notice. It
// falls back on the last transaction but one if a header is bad, follows a cycle
// of pages until memory runs out, and overwrites a page that is wrongly listed as
// free. Like bbolt, it panics on an offset that is out of range.
type pageCheck struct {
	file *os.File
	size uint64
	seen []bool
}

func checkPages(file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	latest, err := readHeader(file, 0)
	if err != nil {
		return err
	}
	size := uint64(native.Uint32(latest[8:]))
	second, err := readHeader(file, int64(size))
	if err != nil {
		return err
	}
	if native.Uint64(second[48:]) > native.Uint64(latest[48:]) {
		latest = second
	}
	root, freelist, pages := native.Uint64(latest[16:]), native.Uint64(latest[32:]), native.Uint64(latest[40:])
	if pages > uint64(info.Size())/size {
		return errors.New("it is cut short")
	}
	c := pageCheck{file: file, size: size, seen: make([]bool, pages)}
	if err := c.claim(0, 2); err != nil {
		return err
	}
	if err := c.tree(root, nil); err != nil {
		return err
	}
	return c.freelist(freelist)
}

// readHeader needs both headers whole. Each lies in one sector, so a crash cannot tear it.
func readHeader(file *os.File, offset int64) ([]byte, error) {
	meta := make([]byte, metaSummed+8)
	if _, err := file.ReadAt(meta, offset+pageHeader); err != nil {
		return nil, fmt.Errorf("read its header: %w", err)
	}
	sum := fnv.New64a()
	sum.Write(meta[:metaSummed])
	if sum.Sum64() != native.Uint64(meta[metaSummed:]) {
		return nil, errors.New("its header has a wrong checksum")
	}
	return meta, nil
}

func (c *pageCheck) claim(first, count uint64) error {
	for i := range count {
		if first+i >= uint64(len(c.seen)) || c.seen[first+i] {
			return fmt.Errorf("page %d is out of range or used twice", first+i)
		}
		c.seen[first+i] = true
	}
	return nil
}

func (c *pageCheck) read(id uint64) (kind uint16, count int, body []byte, err error) {
	header := make([]byte, pageHeader)
	if _, err := c.file.ReadAt(header, int64(id*c.size)); err != nil || native.Uint64(header) != id {
		return 0, 0, nil, errors.Join(fmt.Errorf("page %d is not in its place", id), err)
	}
	pages := 1 + uint64(native.Uint32(header[12:]))
	if err := c.claim(id, pages); err != nil {
		return 0, 0, nil, err
	}
	body = make([]byte, pages*c.size-pageHeader)
	_, err = c.file.ReadAt(body, int64(id*c.size+pageHeader))
	return native.Uint16(header[8:]), int(native.Uint16(header[10:])), body, err
}

// tree checks a page and all below it. first is the key under which its parent
// lists it, which bbolt needs to be the page's first, or nil for a root.
func (c *pageCheck) tree(id uint64, first []byte) error {
	kind, count, body, err := c.read(id)
	if err != nil {
		return err
	}
	return c.elements(kind, count, body, first)
}

var errMalformed = errors.New("a page is malformed")

// elements checks a page's table of entries, whose keys and values follow it with no gaps.
func (c *pageCheck) elements(kind uint16, count int, body, first []byte) (err error) {
	if kind != branchPage && kind != leafPage || count == 0 && (kind == branchPage || first != nil) {
		return errMalformed
	}
	next := count * elementSize
	for i := 0; i < count && err == nil; i++ {
		element := body[i*elementSize:]
		field := func(n int) int { return int(native.Uint32(element[4*n:])) }
		flags, position, keySize, valueSize := field(0), field(1), field(2), field(3)
		if kind == branchPage {
			position, keySize, valueSize = field(0), field(1), 0
		}
		if i*elementSize+position != next || next+keySize+valueSize > len(body) {
			return errMalformed
		}
		key, value := body[next:][:keySize], body[next+keySize:][:valueSize]
		next += keySize + valueSize
		switch {
		case i == 0 && first != nil && !bytes.Equal(key, first):
			err = errMalformed
		case kind == branchPage:
			err = c.tree(native.Uint64(element[8:]), key)
		case flags&bucketEntry != 0:
			err = c.bucket(value)
		}
	}
	return err
}

// bucket is given a root page's id and a counter. For id 0, the one page follows.
func (c *pageCheck) bucket(value []byte) error {
	if root := native.Uint64(value); root != 0 {
		return c.tree(root, nil)
	}
	page := value[16:]
	if native.Uint16(page[8:]) != leafPage {
		return errMalformed
	}
	return c.elements(leafPage, int(native.Uint16(page[10:])), page[pageHeader:], nil)
}

func (c *pageCheck) freelist(id uint64) error {
	kind, count, body, err := c.read(id)
	if err != nil || kind != freelistPage {
		return errors.Join(errors.New("its list of free pages is unreadable"), err)
	}
	if count == longFreelist {
		count, body = int(native.Uint64(body)), body[8:]
	}
	for i := 0; i < count && err == nil; i++ {
		err = c.claim(native.Uint64(body[8*i:]), 1)
	}
	return err
}
