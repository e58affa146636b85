package registry

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"golang.org/x/sys/unix"

	"macagent/internal/disk"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/resolve"
)

// raiseTree finishes what the programs began when a directory moved: it gives the
// gain to the entries that do not take their label from it. See bpf/label/raise.h.
func (r *Registry) raiseTree(ctx context.Context, key maps.Key, gain labels.Label) error {
	top := r.findDirectory(key, false)
	if top == nil { // the search may have crossed the move
		if top = r.findDirectory(key, true); top == nil {
			return nil
		}
	}
	defer top.Close()
	changes := []Change{{FD: top.FD, Path: top.Location("a moved directory"), Label: gain, AtLeast: true, Recursive: true}}
	// Most trees need nothing, and finding that out keeps nobody waiting.
	targets, err := r.inspect(changes)
	if err != nil {
		return err
	}
	p, err := r.plan(ctx, targets)
	if err != nil {
		return err
	}
	for _, e := range p.edits.all() {
		if e.next != e.old || !e.recorded {
			if _, err := r.setMany(ctx, changes); err != nil {
				return fmt.Errorf("not all in a moved directory has the integrity of its new place: %w", err)
			}
			break
		}
	}
	return nil
}

// findDirectory returns nil for one that is deleted or not mounted.
func (r *Registry) findDirectory(key maps.Key, elsewhere bool) *resolve.Node {
	types := disk.Types
	if !key.IsDurable() {
		types = []string{"tmpfs", "ramfs", "devtmpfs", "rootfs"}
	}
	for fd, path := range disk.Mounts(elsewhere, types...) {
		find := r.searchMemory
		if key.IsDurable() {
			find = r.openByHandle
		}
		if found, _ := find(fd, path, key); found != nil { // a mount that cannot be read does not have it
			return found
		}
	}
	return nil
}

var errElsewhere = errors.New("it is not on this filesystem")

func (r *Registry) openByHandle(mount int, path string, key maps.Key) (*resolve.Node, error) {
	if top, err := r.maps.InspectTop(mount); err != nil || top.Key.Fs != key.Fs || top.Kind != maps.Durable {
		return nil, errElsewhere
	}
	d, err := disk.Open(r.maps, mount, path)
	if err != nil {
		return nil, err
	}
	defer d.Close()
	fd, err := d.OpenObject(key)
	if fd < 0 {
		return nil, errors.Join(errElsewhere, err)
	}
	defer unix.Close(fd)
	return resolve.Dup(fd)
}

// searchMemory walks, since such filesystems open nothing by a handle that they did not give out.
func (r *Registry) searchMemory(mount int, path string, key maps.Key) (found *resolve.Node, _ error) {
	top, err := resolve.Dup(mount)
	if err != nil {
		return nil, err
	}
	defer top.Close()
	err = resolve.Walk(top, path, func(e resolve.Entry, err error) error {
		if err != nil || e.Stat.Ino != key.Ino {
			return nil //nolint:nilerr // it may be in the rest
		}
		if object, err := r.maps.Inspect(e.FD); err != nil || object.Key != key {
			return err
		}
		if found, err = resolve.Dup(e.FD); err != nil {
			return err
		}
		return fs.SkipAll
	})
	return found, err
}
