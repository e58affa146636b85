package archive

import (
	"cmp"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"macagent/internal/maps"
	"macagent/internal/pax"
	"macagent/internal/resolve"
)

var memberTypes = [16]byte{
	unix.S_IFREG >> 12: pax.File, unix.S_IFDIR >> 12: pax.Directory, unix.S_IFLNK >> 12: pax.Symlink,
	unix.S_IFCHR >> 12: pax.Character, unix.S_IFBLK >> 12: pax.Block, unix.S_IFIFO >> 12: pax.FIFO,
}

func memberType(mode uint32) byte { return memberTypes[mode&unix.S_IFMT>>12] }

// add archives an object and all below it. directory is nil for a source.
func (c *creator) add(h handle, name string, directory *maps.Object, depth int) error {
	object, err := c.Inspect(h.fd)
	if err != nil {
		return err
	}
	kind := memberType(object.Mode)
	switch {
	case directory != nil && !object.SameMount(directory):
		c.Warn(name, "left out, being another mount; name it to have it archived", false)
		return nil
	case object.Guard == maps.GuardSeal:
		c.Warn(name, "left out, being the agent's own; see `macagent backup`", false)
		return nil
	case kind == 0:
		return nil // a socket is of no use without its listener
	case directory != nil && depth >= maxDepth:
		return leftOut{fmt.Errorf("it is more than %d directories deep", maxDepth)}
	}
	if err := c.MayRead(&object); err != nil {
		return about(name, err)
	}
	if h.pathOnly && (kind == pax.File || kind == pax.Directory && depth < maxDepth) {
		fd, err := c.reopen(h.fd)
		if err != nil {
			return leftOut{err}
		}
		defer unix.Close(fd)
		h = handle{fd: fd}
	}
	if err := c.write(h, name, kind, &object); err != nil || kind != pax.Directory || depth == maxDepth {
		return err
	}
	return c.addEntries(h.fd, name, &object, depth+1)
}

func (c *creator) write(h handle, name string, kind byte, object *maps.Object) error {
	var stat unix.Stat_t
	if err := unix.Fstat(h.fd, &stat); err != nil {
		return leftOut{err}
	}
	id := resolve.ID{Dev: stat.Dev, Ino: stat.Ino}
	if id == c.out.own[0] || id == c.out.own[1] {
		return nil
	}
	if c.note == "" || object.Own != c.label {
		if err := c.out.admit(object.Own); err != nil {
			return about(cmp.Or(name, "."), err)
		}
		c.label, c.note = object.Own, object.Own.String()
	}
	header := pax.Header{
		Type: kind, Name: name, Note: c.note, Mode: stat.Mode & 0o7777, Sec: stat.Mtim.Sec, Nsec: stat.Mtim.Nsec,
		UID: stat.Uid, GID: stat.Gid, User: c.owners.name(false, stat.Uid), Group: c.owners.name(true, stat.Gid),
	}
	if kind == pax.Directory && object.IsRoot {
		header.Mode &^= diskMark
	}
	linked := stat.Nlink > 1 && kind != pax.Directory
	if linked {
		header.Link = c.links.earlier(id)
	}
	if header.Link != "" {
		header.Type = pax.HardLink
	} else if err := c.describe(&header, h, &stat); err != nil {
		return leftOut{err}
	}
	if err := c.writeData(&header, h.fd, &stat, object); err != nil {
		return err
	}
	if linked && header.Type != pax.HardLink && c.links.note(id, name, uint32(stat.Nlink)-1) {
		c.Warn(name, "too many hard links await their other names; from here on, some are stored as copies", false)
	}
	c.Members++
	return c.Advance(c.Members)
}

func (c *creator) describe(header *pax.Header, h handle, stat *unix.Stat_t) (err error) {
	switch header.Type {
	case pax.Directory:
		header.Name = cmp.Or(header.Name, ".") + "/"
	case pax.Symlink:
		header.Link, err = (&resolve.Node{FD: h.fd}).Target()
	case pax.Character, pax.Block:
		header.Major, header.Minor = unix.Major(stat.Rdev), unix.Minor(stat.Rdev)
	case pax.File:
		if header.Size = stat.Size; stat.Blocks*512 < stat.Size {
			header.Extents = findData(h.fd, stat.Size)
		}
	}
	if err == nil {
		header.Records, err = c.readAttributes(h)
	}
	return err
}

// findData returns nil if the file has no holes, or they cannot be found.
func findData(fd int, size int64) []pax.Extent {
	extents := []pax.Extent{}
	for end := int64(0); end < size; {
		start, err := unix.Seek(fd, end, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) || err == nil && start >= size {
			break
		}
		if err == nil {
			end, err = unix.Seek(fd, start, unix.SEEK_HOLE)
		}
		if err != nil || end <= start || start == 0 && end >= size {
			return nil
		}
		if end > size || len(extents) == pax.MaxExtents-1 {
			end = size
		}
		extents = append(extents, pax.Extent{Offset: start, Length: end - start})
	}
	return extents
}

// writeData fills with zeros what cannot be read, since the size is written first.
func (c *creator) writeData(header *pax.Header, fd int, stat *unix.Stat_t, object *maps.Object) error {
	if header.Size == 0 {
		return c.writer.Write(header, nil)
	}
	var trouble error
	err := c.writer.Write(header, func(data []byte, offset int64) error {
		for trouble == nil && len(data) > 0 {
			n, err := retry(func() (int, error) { return unix.Pread(fd, data, offset) })
			if trouble = err; n > 0 {
				data, offset = data[n:], offset+int64(n)
			} else if err == nil {
				trouble = errors.New("it shrank")
			}
		}
		clear(data)
		return cmp.Or(c.stillLabelled(fd, header.Name, object), c.Advance(c.Members))
	})
	var after unix.Stat_t
	switch {
	case err != nil:
	case trouble != nil:
		c.Warn(header.Name, fmt.Sprint("zeros stand for what could not be read: ", trouble), true)
	case unix.Fstat(fd, &after) == nil && (after.Mtim != stat.Mtim || after.Size != stat.Size):
		c.Warn(header.Name, "it changed while it was being read", false)
	}
	return err
}

// maxLinkBytes bounds the names of files whose other names are yet to be met.
const (
	maxLinkBytes = 24 << 20
	linkOverhead = 64
)

// links remembers the first name of each file that has several.
type links struct {
	first map[resolve.ID]link
	bytes int
	full  bool
}

type link struct {
	name    string
	awaited uint32
}

// note reports whether this is the first name for which there is no room.
func (l *links) note(id resolve.ID, name string, others uint32) (filled bool) {
	if l.bytes > maxLinkBytes {
		filled, l.full = !l.full, true
		return filled
	}
	if l.first == nil {
		l.first = map[resolve.ID]link{}
	}
	l.first[id] = link{name, others}
	l.bytes += len(name) + linkOverhead
	return false
}

// earlier returns the name under which the file has been archived, or "".
func (l *links) earlier(id resolve.ID) string {
	known, found := l.first[id]
	if known.awaited--; found && known.awaited > 0 {
		l.first[id] = known
	} else if found {
		delete(l.first, id)
		l.bytes -= len(known.name) + linkOverhead
	}
	return known.name
}
