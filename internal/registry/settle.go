package registry

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"macagent/internal/maps"
)

// settle makes durable all that a plan took for granted: what the walk saw on
// each filesystem, and the records that only the kernel has. Otherwise a crash
// could bring a deleted file back under a lower label, undo a move into a higher
// one, or lose the record of a directory that the targets take their label from.
func (r *Registry) settle(targets []*target) error {
	var done []*maps.Object
	for _, t := range targets {
		if !t.object.Key.IsDurable() || slices.ContainsFunc(done, t.object.SameFilesystem) {
			continue
		}
		done = append(done, &t.object)
		if err := syncFilesystem(t); err != nil {
			return fmt.Errorf("sync the filesystem of %q: %w", t.Path, err)
		}
	}
	if len(done) == 0 {
		return nil
	}
	return r.flush(true)
}

func syncFilesystem(t *target) error {
	fd := -1
	if kind := t.object.Mode & unix.S_IFMT; kind == unix.S_IFDIR || kind == unix.S_IFREG {
		fd, _ = unix.Open(fmt.Sprintf("/proc/self/fd/%d", t.FD), unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	}
	if fd < 0 || t.object.Kind == maps.Overlay {
		unix.Sync() // nothing of it can safely be opened, or it has several layers
	}
	if fd < 0 {
		return nil
	}
	return errors.Join(unix.Syncfs(fd), unix.Close(fd))
}

// claim has the programs look at each target's filesystem. The first one that
// they see with a newly labelled UUID owns the records, and it must not be a clone.
func (r *Registry) claim(targets []*target) error {
	for _, t := range targets {
		if _, err := r.maps.Inspect(t.FD); err != nil {
			return err
		}
	}
	return nil
}

// awaitCreations returns once no creation holds the directory's lock.
func awaitCreations(directory int) error {
	fd, err := unix.Openat(directory, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return ignoreDeleted(err)
	}
	defer unix.Close(fd)
	_, err = unix.Getdents(fd, make([]byte, 512))
	return ignoreDeleted(err)
}
