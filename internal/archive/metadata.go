package archive

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"macagent/internal/astra"
	"macagent/internal/pax"
)

const selinuxContext = "security.selinux"

// metadata is what an object gets once its contents are in place.
type metadata struct {
	mode     uint32
	kept     uint32 // bits of its present mode that stay
	uid, gid int
	modified unix.Timespec
	records  []pax.Record
	size     int  // of the records, once detached
	symlink  bool // which has no mode
	bare     bool // only the mode is known
	hadACL   bool // it may have one that the archive does not give it
}

func (x *extractor) metadataOf(one *member) *metadata {
	return &metadata{
		mode: one.Mode, modified: unix.Timespec{Sec: one.Sec, Nsec: one.Nsec}, records: one.Records, symlink: one.Type == pax.Symlink,
		uid: int(x.owners.id(false, one.User, int64(one.UID))), gid: int(x.owners.id(true, one.Group, int64(one.GID))),
	}
}

// detach copies what belongs to the reader.
func (m *metadata) detach() {
	m.records = slices.Clone(m.records)
	for i, record := range m.records {
		m.records[i] = pax.Record{Key: strings.Clone(record.Key), Value: strings.Clone(record.Value)}
		m.size += len(record.Key) + len(record.Value) + int(unsafe.Sizeof(record))
	}
}

// apply reports what it cannot do. An object that has not got its owner or its
// ACL keeps a mode that lets nobody else in.
func (x *extractor) apply(m *metadata, h handle, name string) {
	var err error
	if x.Root && !m.bare {
		err = failedTo("set its owner", unix.Fchownat(h.fd, "", m.uid, m.gid, unix.AT_EMPTY_PATH))
	} else {
		m.mode &^= unix.S_ISUID | unix.S_ISGID // they would lend the caller's rights, not the owner's
	}
	if m.hadACL && x.reader.Sealed && !m.symlink {
		err = cmp.Or(err, failedTo("remove an inherited ACL", cmp.Or(h.remove(accessACL), h.remove(defaultACL))))
	}
	if len(m.records) > 0 {
		err = cmp.Or(err, x.setAttributes(m, h, name, err == nil))
	}
	if err == nil && !m.symlink {
		err = failedTo("set its mode", h.chmod(m.mode|m.kept))
	}
	if !m.bare {
		err = cmp.Or(err, failedTo("set its time", h.setTime(m.modified)))
	}
	if err != nil {
		x.Warn(name, err.Error(), true)
	}
}

// setAttributes fails only for an ACL. Those go last, as they may take away the right to write.
func (x *extractor) setAttributes(m *metadata, h handle, name string, withACLs bool) error {
	acls := map[string][]byte{}
	var err error
	for _, record := range m.records {
		attribute, isAttribute := strings.CutPrefix(record.Key, attributeKey)
		switch attribute = unescapeKey.Replace(attribute); {
		case record.Key == accessKey && record.Value != "":
			acls[accessACL], err = x.owners.parseACL(record.Value)
		case record.Key == defaultKey && record.Value != "":
			acls[defaultACL], err = x.owners.parseACL(record.Value)
		case !isAttribute || isOurs(attribute) || attribute == astra.Attribute && !x.reader.Sealed:
		case attribute == accessACL || attribute == defaultACL:
			if acls[attribute] == nil { // the text is better, having names
				acls[attribute] = []byte(record.Value)
			}
		case attribute == selinuxContext && !x.mayCopy(attribute, true): // every file has one
		case !x.mayCopy(attribute, true):
			x.Warn(name, fmt.Sprintf("only root at 0:High:0 can restore its attribute %.100q", attribute), true)
		default:
			err := h.set(attribute, []byte(record.Value))
			// A context that this host's policy does not know leaves the one that it gave.
			if err != nil && (attribute != selinuxContext || !errors.Is(err, unix.EINVAL)) {
				x.Warn(name, fmt.Sprintf("cannot set its attribute %.100q: %v", attribute, err), true)
			}
		}
		if err != nil {
			return err
		}
	}
	for attribute, value := range acls {
		if withACLs && !m.symlink {
			err = cmp.Or(err, failedTo("set its ACL", h.set(attribute, value)))
		}
	}
	return err
}

func failedTo(what string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot %s: %w", what, err)
}

func (h handle) chmod(mode uint32) error {
	if h.pathOnly {
		return unix.Chmod(procPath(h.fd), mode)
	}
	return unix.Fchmod(h.fd, mode)
}

func (h handle) setTime(modified unix.Timespec) error {
	times := [2]unix.Timespec{{Nsec: unix.UTIME_OMIT}, modified}
	if h.pathOnly {
		return unix.UtimesNano(procPath(h.fd), times[:])
	}
	// futimens, which x/sys has only by way of /proc.
	if _, _, errno := unix.Syscall6(unix.SYS_UTIMENSAT, uintptr(h.fd), 0, uintptr(unsafe.Pointer(&times)), 0, 0, 0); errno != 0 {
		return errno
	}
	return nil
}
