package archive

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/pax"
)

var nodeTypes = map[byte]uint32{pax.Character: unix.S_IFCHR, pax.Block: unix.S_IFBLK, pax.FIFO: unix.S_IFIFO}

// errTaken means that a directory that was thought to be empty has the name.
var errTaken = errors.New("the name is taken")

func (x *extractor) restore(one *member) error {
	dir, _ := splitLast(one.name)
	if err := x.enter(dir); err != nil {
		return err
	}
	switch {
	case one.Type == pax.Directory:
		return x.restoreDirectory(one)
	case one.name == "":
		return errors.New("only a directory can have this name")
	case (one.Type == pax.Character || one.Type == pax.Block) && !x.trusted():
		x.Warn(one.name, "left out: only root at 0:High:0 can make a device", true)
		return nil
	}
	err := x.restoreEntry(one)
	if err != nil && errors.Is(err, errTaken) {
		x.here().empty = false
		err = x.restoreEntry(one)
	}
	return err
}

// restoreEntry never writes to a file that was there, which may have names elsewhere.
func (x *extractor) restoreEntry(one *member) error {
	d, label := x.here(), x.labelFor(one)
	if err := x.await(one.name); err != nil {
		return err
	}
	replacing := false
	if !d.empty {
		old, err := x.inspectEntry(d.fd, one.name)
		if replacing = err == nil; replacing {
			err = x.mayReplace(&old)
		}
		if err != nil && !errors.Is(err, unix.ENOENT) {
			return err
		}
		if both := labels.Stricter(label, old.Own); both != label && d.object.Kind != maps.OneLabel {
			label = both
			x.stricter++
		}
	}
	if one.Type == pax.HardLink {
		return x.restoreLink(one, label, replacing)
	}
	p, err := x.choosePlace(one.name, label, replacing)
	if err != nil {
		return err
	}
	h, err := create(one, p)
	if err != nil {
		return takenOr(err)
	}
	if one.Type == pax.File {
		err = x.fill(h.fd, one)
	} else {
		err = x.reader.Copy(nil)
	}
	if err == nil {
		m := x.metadataOf(one)
		m.hadACL = p.dir.hasACL
		x.apply(m, h, one.name)
	}
	if err = cmp.Or(err, unix.Close(h.fd)); err != nil {
		_ = unix.Unlinkat(p.dir.fd, p.name, 0) // it has its label if it stays
		return err
	}
	return x.publish(p, d, one.name)
}

func takenOr(err error) error {
	if errors.Is(err, unix.EEXIST) {
		return errTaken
	}
	return err
}

func (x *extractor) inspectEntry(dir int, name string) (maps.Object, error) {
	_, base := splitLast(name)
	fd, err := openAt(dir, base, unix.O_PATH|unix.O_NOFOLLOW, 0)
	if err != nil {
		return maps.Object{}, err
	}
	defer unix.Close(fd)
	return x.Inspect(fd)
}

func (x *extractor) mayReplace(old *maps.Object) error {
	if old.IsDir() {
		return errors.New("a directory is in its place")
	}
	return x.mayChange(old)
}

// create makes an object that only its owner can use.
func create(one *member, p place) (h handle, err error) {
	switch one.Type {
	case pax.File:
		h.fd, err = openAt(p.dir.fd, p.name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o600)
		return h, err
	case pax.Symlink:
		err = unix.Symlinkat(one.Link, p.dir.fd, p.name)
	default:
		err = unix.Mknodat(p.dir.fd, p.name, nodeTypes[one.Type]|0o600, int(unix.Mkdev(one.Major, one.Minor)))
	}
	if err != nil {
		return h, err
	}
	h.pathOnly = true
	if h.fd, err = openAt(p.dir.fd, p.name, unix.O_PATH|unix.O_NOFOLLOW, 0); err != nil {
		return h, err
	}
	// Whoever can write the directory could have put another's file there, to be given away.
	var stat unix.Stat_t
	if unix.Fstat(h.fd, &stat) != nil || memberType(stat.Mode) != one.Type || stat.Nlink != 1 {
		return h, errors.Join(errors.New("it was replaced while it was being made"), unix.Close(h.fd))
	}
	return h, nil
}

func (x *extractor) fill(fd int, one *member) error {
	if one.Extents != nil {
		if err := unix.Ftruncate(fd, one.Size); err != nil {
			return err
		}
	}
	return x.reader.Copy(func(data []byte, offset int64) error {
		for len(data) > 0 {
			n, err := retry(func() (int, error) { return unix.Pwrite(fd, data, offset) })
			if err != nil {
				return err
			}
			data, offset = data[n:], offset+int64(n)
		}
		return x.Advance(x.Members)
	})
}

// restoreLink gives another name to a file that an earlier member made.
func (x *extractor) restoreLink(one *member, label labels.Label, replacing bool) error {
	target, err := Clean(one.Link)
	if err == nil && !x.wants(target, false) {
		x.Warn(one.name, fmt.Sprintf("left out: it is a hard link to %s, which has its contents; name that too", control.Name(target)), true)
		return nil
	}
	fd := -1
	if err == nil {
		fd, err = x.find(target)
	}
	if err != nil {
		return fmt.Errorf("a hard link to %s: %w", control.Name(one.Link), err)
	}
	defer unix.Close(fd)
	object, err := x.Inspect(fd)
	if err = cmp.Or(err, x.mayChange(&object), x.reader.Copy(nil)); err != nil {
		return err
	}
	if object.IsDir() {
		return errors.New("it is a hard link to a directory")
	}
	// A member without a label says nothing of a file that has one already.
	if want := labels.Stricter(object.Own, label); want != object.Own && (one.labelled || replacing) && object.Kind != maps.OneLabel {
		if err := x.MayRelabel(object.Own, want); err != nil {
			return err
		}
		if err := x.Relabel(fd, target, want, true); err != nil {
			return err
		}
		object.Own = want
	}
	p, err := x.choosePlace(one.name, object.Own, replacing)
	if err != nil {
		return err
	}
	if err := unix.Linkat(unix.AT_FDCWD, procPath(fd), p.dir.fd, p.name, unix.AT_SYMLINK_FOLLOW); err != nil {
		return takenOr(err)
	}
	return x.publish(p, x.here(), one.name)
}

// find returns an O_PATH descriptor of what has been restored under a name.
func (x *extractor) find(name string) (int, error) {
	fd, err := unix.FcntlInt(uintptr(x.stack[0].fd), unix.F_DUPFD_CLOEXEC, 0)
	end := -1
	for part := range strings.SplitSeq(name, "/") {
		if err != nil {
			break
		}
		dir := fd
		end += len(part) + 1
		object, inspectErr := x.Inspect(dir)
		if err = cmp.Or(inspectErr, x.MayRead(&object), x.await(name[:end])); err == nil {
			fd, err = openAt(dir, part, unix.O_PATH|unix.O_NOFOLLOW, 0)
		}
		_ = unix.Close(dir)
	}
	return fd, err
}
