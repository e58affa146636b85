package registry

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

const (
	progressEvery = 1024
	maxNamesShown = 32
)

// pathError names an entry below a target without building every entry's path.
type pathError struct {
	names []string // the deepest first
	err   error
}

func (e *pathError) Error() string {
	names := slices.Clone(e.names)
	slices.Reverse(names)
	if len(names) > maxNamesShown {
		names = slices.Concat(names[:maxNamesShown/2], []string{"..."}, names[len(names)-maxNamesShown/2:])
	}
	return fmt.Sprintf("%q: %v", strings.Join(names, "/"), e.err)
}

func (e *pathError) Unwrap() error { return e.err }

func within(name []byte, err error) error {
	if below, ok := errors.AsType[*pathError](err); ok {
		below.names = append(below.names, string(name))
		return below
	}
	return &pathError{[]string{string(name)}, err}
}

// eachEntry calls visit with an O_PATH descriptor of each entry. Reading the
// directory takes its lock, so a creation or rename that is under way ends first.
func (p *plan) eachEntry(ctx context.Context, fd int, directory *maps.Object, visit func(int, *maps.Object) error) error {
	listing, err := unix.Openat(fd, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return ignoreDeleted(err)
	}
	defer unix.Close(listing)
	for {
		n, err := unix.Getdents(listing, p.listing[:])
		if err != nil || n == 0 {
			return ignoreDeleted(err)
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		// Each level of a deep tree holds only as much as it has entries.
		for rest := bytes.Clone(p.listing[:n]); len(rest) > 0; {
			var entry unix.Dirent
			length := binary.NativeEndian.Uint16(rest[unsafe.Offsetof(entry.Reclen):])
			name := rest[unsafe.Offsetof(entry.Name):length]
			name, rest = name[:bytes.IndexByte(name, 0)], rest[length:]
			if string(name) == "." || string(name) == ".." {
				continue
			}
			p.below = append(p.below, name)
			err := p.visitEntry(listing, name, directory, visit)
			if p.below = p.below[:len(p.below)-1]; err != nil {
				return within(name, err)
			}
		}
	}
}

// An entry that went after it was listed was deleted, or kept its label in a move.
func ignoreDeleted(err error) error {
	if errors.Is(err, unix.ENOENT) {
		return nil
	}
	return err
}

// visitEntry relies on the NUL that follows name in the listing.
func (p *plan) visitEntry(listing int, name []byte, directory *maps.Object, visit func(int, *maps.Object) error) error {
	fd, _, errno := unix.Syscall(unix.SYS_OPENAT, uintptr(listing), uintptr(unsafe.Pointer(&name[0])),
		unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC)
	if errno != 0 {
		return ignoreDeleted(errno)
	}
	defer unix.RawSyscall(unix.SYS_CLOSE, fd, 0, 0) //nolint:errcheck // an O_PATH descriptor has nothing to flush
	object, err := p.maps.InspectEntry(int(fd), directory)
	if err != nil {
		return err
	}
	return visit(int(fd), &object)
}

// keepEntries plans for a directory that is relabelled alone.
func (p *plan) keepEntries(ctx context.Context, t *target) error {
	return p.eachEntry(ctx, t.FD, &t.object, func(_ int, entry *maps.Object) error {
		p.keep(entry, t.want)
		return nil
	})
}

// setEntries plans to relabel all below a directory that is to have the label.
// What another change names is left to that change.
func (p *plan) setEntries(ctx context.Context, t *target, fd int, directory *maps.Object, label labels.Label) error {
	return p.eachEntry(ctx, fd, directory, func(fd int, entry *maps.Object) error {
		if !entry.SameMount(directory) {
			p.keep(entry, label) // a mount point, with whatever it hides
			return nil
		}
		want := t.wantFor(entry)
		var other *target
		if len(p.targets) > 1 {
			other = p.targets[entry.Key]
		}
		if other != nil {
			if other.Recursive {
				return nil
			}
			other.covered, want = true, other.want
		} else {
			if err := t.authorize(entry.Own, want); err != nil {
				return err
			}
			if err := p.set(t, entry, want, needsRecord(entry, want, label) || entry.Key.IsSubvolume()); err != nil {
				return err
			}
			if t.objects%progressEvery == 0 && t.Progress != nil {
				t.Progress(t.objects)
			}
		}
		if !entry.IsDir() {
			return nil
		}
		return p.setEntries(ctx, t, fd, entry, want)
	})
}
