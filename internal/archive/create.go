package archive

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/pax"
	"macagent/internal/resolve"
)

// leaseWait is a little more than the kernel gives a file server to let go of a file.
const leaseWait = 50 * time.Second

// Source is an object to archive under a name, which is "" for the top of an archive.
type Source struct {
	*resolve.Node
	Name string
	// OnTheWay marks a directory above a tree. It is archived alone, and only if
	// it has a label, since that covers the names below it.
	OnTheWay bool
}

// creator walks trees in the order of their directories, and so holds nothing for each file.
type creator struct {
	*Job
	out    *Output
	writer *pax.Writer
	owners owners
	links  links

	// Most members have the label of the one before.
	label labels.Label
	note  string

	flags     int
	listing   [8192]byte
	attribute [maxAttribute]byte
}

// leftOut is what is wrong with one member, where the rest can go on.
type leftOut struct{ error }

// Create writes the sources to out.
func (j *Job) Create(out *Output, sources []Source) error {
	c := &creator{Job: j, out: out, flags: unix.O_RDONLY | unix.O_NONBLOCK | unix.O_NOCTTY}
	if j.Root {
		c.flags |= unix.O_NOATIME
	}
	note, err := writePreface(j.Names)
	if err != nil {
		return err
	}
	if c.writer, err = pax.NewWriter(out, note); err != nil {
		return err
	}
	for _, source := range sources {
		if err := c.addSource(source); err != nil {
			return err
		}
	}
	if err := c.writer.Close(); err != nil {
		return err
	}
	return out.commit()
}

func (c *creator) addSource(s Source) error {
	object, err := c.Inspect(s.FD)
	switch {
	case err != nil:
		return err
	case object.Kind == maps.Closed:
		return about(cmp.Or(s.Name, "."), maps.ErrDiskClosed)
	case s.OnTheWay && (object.Own == labels.Label{} || !HoldsFiles(object.Kind)):
		return nil
	case !HoldsFiles(object.Kind):
		return about(s.Name, errors.New("the kernel makes up the files of this filesystem"))
	case s.OnTheWay:
		return c.settle(s.Name, c.add(handle{s.FD, true}, s.Name, nil, maxDepth))
	}
	return c.settle(s.Name, c.add(handle{s.FD, true}, s.Name, nil, 0))
}

// HoldsFiles is false for proc, sysfs and the like, where the agent would read too much.
func HoldsFiles(kind maps.Kind) bool {
	switch kind {
	case maps.Durable, maps.Memory, maps.OneLabel, maps.Overlay, maps.Clone, maps.Unreadable:
		return true
	default:
		return false
	}
}

// settle reports a member that was left out, and passes on any other error.
func (c *creator) settle(name string, err error) error {
	if err == nil {
		return nil
	}
	if _, alone := errors.AsType[leftOut](err); !alone && !errors.Is(err, pax.ErrTooLarge) {
		return err
	}
	c.Warn(name, fmt.Sprint("left out: ", err), true)
	return nil
}

// addEntries walks a directory that has been added.
func (c *creator) addEntries(fd int, name string, directory *maps.Object, depth int) error {
	if name != "" {
		name += "/"
	}
	for {
		n, err := retry(func() (int, error) { return unix.Getdents(fd, c.listing[:]) })
		if errors.Is(err, unix.ENOENT) || err == nil && n == 0 {
			return nil
		} else if err != nil {
			return leftOut{fmt.Errorf("its entries: %w", err)}
		}
		if err := c.stillLabelled(fd, name, directory); err != nil {
			return err
		}
		for rest := bytes.Clone(c.listing[:n]); len(rest) > 0; {
			var entry unix.Dirent
			length := binary.NativeEndian.Uint16(rest[unsafe.Offsetof(entry.Reclen):])
			kind, base := rest[unsafe.Offsetof(entry.Type)], rest[unsafe.Offsetof(entry.Name):length]
			base, rest = base[:bytes.IndexByte(base, 0)], rest[length:]
			if string(base) == "." || string(base) == ".." {
				continue
			}
			path := name + string(base)
			if err := c.settle(path, c.addEntry(fd, path, path[len(name):], kind, directory, depth)); err != nil {
				return err
			}
		}
	}
}

func (c *creator) addEntry(dir int, path, base string, kind byte, directory *maps.Object, depth int) (err error) {
	h := handle{pathOnly: true}
	if kind == unix.DT_REG {
		h.fd, err = openAt(dir, base, c.flags|unix.O_NOFOLLOW, 0)
		h.pathOnly = err != nil
	}
	if h.pathOnly {
		h.fd, err = openAt(dir, base, unix.O_PATH|unix.O_NOFOLLOW, 0)
	}
	if errors.Is(err, unix.ENOENT) {
		return nil // deleted since it was listed
	} else if err != nil {
		return leftOut{err}
	}
	defer unix.Close(h.fd)
	return c.add(h, path, directory, depth)
}

// reopen opens a file or a directory for reading.
func (c *creator) reopen(pathOnly int) (int, error) {
	for start := time.Now(); ; time.Sleep(100 * time.Millisecond) {
		fd, err := openAt(unix.AT_FDCWD, procPath(pathOnly), c.flags, 0)
		if errors.Is(err, unix.EPERM) { // root is nobody to some file servers
			fd, err = openAt(unix.AT_FDCWD, procPath(pathOnly), c.flags&^unix.O_NOATIME, 0)
		}
		if !errors.Is(err, unix.EWOULDBLOCK) || time.Since(start) > leaseWait {
			return fd, err
		}
	}
}

// stillLabelled follows each read, since what was read may be newer than the label.
func (c *creator) stillLabelled(fd int, name string, was *maps.Object) error {
	now, err := c.Inspect(fd)
	if err == nil && !covers(was.Own, secrecy(now.Own)) {
		err = about(name, errors.New("its label was raised while it was being read; try again"))
	}
	return err
}
