package archive

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"macagent/internal/pax"
)

const (
	accessACL  = "system.posix_acl_access"
	defaultACL = "system.posix_acl_default"

	// The keys are those of GNU tar.
	accessKey    = "SCHILY.acl.access"
	defaultKey   = "SCHILY.acl.default"
	attributeKey = "SCHILY.xattr."

	// diskMark, in the mode of a disk's top directory, says that the disk has labels.
	diskMark = unix.S_ISUID

	// maxAttribute is the kernel's limit on a value, and on the list of names.
	maxAttribute = 64 << 10
)

var (
	escapeKey   = strings.NewReplacer("%", "%25", "=", "%3D")
	unescapeKey = strings.NewReplacer("%25", "%", "%3D", "=")
)

// isOurs reports whether an attribute is the agent's copy of a label. That
// describes one inode on one disk, and only the agent may say what it holds.
func isOurs(name string) bool {
	return !strings.HasPrefix(name, "user.") && strings.Contains(name, ".macagent")
}

// mayCopy withholds what the kernel would not show to the caller, or let it set.
func (j *Job) mayCopy(name string, setting bool) bool {
	return j.trusted() || strings.HasPrefix(name, "user.") || !setting && !strings.HasPrefix(name, "trusted.")
}

// handle is an open object. Only a file or a directory is opened for real.
type handle struct {
	fd       int
	pathOnly bool
}

func (h handle) list(buffer []byte) (int, error) {
	if h.pathOnly {
		return unix.Listxattr(procPath(h.fd), buffer)
	}
	return unix.Flistxattr(h.fd, buffer)
}

func (h handle) get(name string, buffer []byte) (int, error) {
	if h.pathOnly {
		return unix.Getxattr(procPath(h.fd), name, buffer)
	}
	return unix.Fgetxattr(h.fd, name, buffer)
}

func (h handle) set(name string, value []byte) error {
	if h.pathOnly {
		return unix.Setxattr(procPath(h.fd), name, value, 0)
	}
	return unix.Fsetxattr(h.fd, name, value, 0)
}

func (h handle) remove(name string) error {
	if err := unix.Removexattr(procPath(h.fd), name); !isAbsent(err) {
		return err
	}
	return nil
}

func isAbsent(err error) bool { return errors.Is(err, unix.ENODATA) || errors.Is(err, unix.ENOTSUP) }

// fill tries a small buffer first, since the kernel allocates as much as it is offered.
func fill(buffer []byte, call func([]byte) (int, error)) ([]byte, error) {
	n, err := call(buffer[:256])
	if err != nil && errors.Is(err, unix.ERANGE) {
		n, err = call(buffer)
	}
	if err != nil {
		return nil, err
	}
	return buffer[:n], nil
}

// readAttributes returns the records for an object's ACLs and extended attributes.
func (c *creator) readAttributes(h handle) (records []pax.Record, _ error) {
	names, err := fill(c.attribute[:], h.list)
	if len(names) == 0 {
		if err != nil && !isAbsent(err) {
			return nil, fmt.Errorf("list its attributes: %w", err)
		}
		return nil, nil
	}
	size := 0
	for name := range strings.SplitSeq(string(bytes.TrimSuffix(names, []byte{0})), "\x00") {
		if isOurs(name) || !c.mayCopy(name, false) {
			continue
		}
		value, err := fill(c.attribute[:], func(buffer []byte) (int, error) { return h.get(name, buffer) })
		record := pax.Record{Key: attributeKey + escapeKey.Replace(name), Value: string(value)}
		if err == nil && (name == accessACL || name == defaultACL) {
			if record.Key = accessKey; name == defaultACL {
				record.Key = defaultKey
			}
			record.Value, err = c.owners.formatACL(value)
		}
		switch size += len(value); {
		case isAbsent(err):
		case err != nil:
			return nil, fmt.Errorf("read its attribute %q: %w", name, err)
		case size > pax.MaxRecords:
			return nil, pax.ErrTooLarge
		default:
			records = append(records, record)
		}
	}
	return records, nil
}
