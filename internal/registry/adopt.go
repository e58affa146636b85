package registry

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"macagent/internal/disk"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/store"
)

// Adoption is what Adopt found.
type Adoption struct {
	// Known says that the host had the disk's labels already, so nothing was done.
	Known   bool
	Records int
	Ceiling labels.Label
	// Doubts are the reasons to refuse that force has overridden.
	Doubts []string
}

// Adopt gives the filesystem of a directory the labels that it carries. The disk
// stays closed until all are stored, so after a crash it is simply run again.
func (r *Registry) Adopt(ctx context.Context, directory int, path string, force bool, progress func(seen int)) (Adoption, error) {
	r.disks.mu.Lock()
	adoption, err := r.adopt(ctx, directory, path, force, progress)
	r.disks.mu.Unlock()
	r.survey(ctx, round{write: true})
	return adoption, err
}

func (r *Registry) adopt(ctx context.Context, directory int, path string, force bool, progress func(int)) (a Adoption, err error) {
	if err := r.maps.LearnModules(); err != nil {
		return a, err
	}
	// A copy of the mount has no others on it, which would hide what they cover.
	if bare, err := unix.OpenTree(directory, "", unix.AT_EMPTY_PATH|unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC); err == nil {
		defer unix.Close(bare)
		directory = bare
	}
	if top, err := r.maps.InspectTop(directory); err != nil {
		return a, err
	} else if top.Kind == maps.Clone {
		return a, errClone
	} else if top.Kind != maps.Durable && top.Kind != maps.Closed {
		return a, errors.New("only ext4, xfs and btrfs carry their labels")
	}
	d, err := disk.Open(r.maps, directory, path)
	if err != nil {
		return a, err
	}
	defer d.Close()
	s, err := r.standingOf(d)
	switch {
	case err != nil || s.known && !s.foreign:
		return Adoption{Known: true}, err
	case s.unreadable != nil:
		return a, s.unreadable
	case s.stamp == nil:
		return a, errors.New("it carries no labels")
	}
	a.Ceiling, a.Doubts = s.stamp.Ceiling, s.stamp.Doubts(r.disks.host.Names())
	if err := r.checkHigh(a.Ceiling); err != nil {
		return a, err
	}
	if len(a.Doubts) > 0 && !force {
		return a, fmt.Errorf("%s; --force takes the numbers as they are", strings.Join(a.Doubts, "; "))
	}
	if d.Top.Kind != maps.Closed {
		if err := r.forget(d.ID()); err != nil {
			return a, err
		}
	}
	found, err := r.readDisk(ctx, d, s.stamp.Epoch, progress)
	if err != nil {
		return a, err
	}
	for _, e := range found.kinds.values {
		a.Ceiling = labels.Bound(a.Ceiling, e.next)
	}
	if err := r.checkHigh(a.Ceiling); err != nil {
		return a, err
	}
	a.Records = len(found.list)
	state := store.Copy{Database: r.store.ID(), Epoch: s.stamp.Epoch, Serial: s.stamp.Serial}
	return a, r.install(d.ID(), found, store.Filesystem{Ceiling: a.Ceiling, Since: s.stamp.Since}, state)
}

func (r *Registry) checkHigh(label labels.Label) error {
	if high := r.maps.High(); !high.Dominates(label.Integrity) {
		return fmt.Errorf("it holds the label %s, whose integrity is above High (%d): set max_integrity to 255", label, high)
	}
	return nil
}

func (r *Registry) readDisk(ctx context.Context, d *disk.Disk, epoch uint32, progress func(int)) (*edits, error) {
	p, seen := &plan{maps: r.maps}, 0
	var read func(fd int, object *maps.Object) error
	read = func(fd int, object *maps.Object) error {
		if !object.SameMount(&d.Top) {
			return errors.New("something is mounted here: unmount it first")
		}
		label, found, err := disk.ReadLabel(fd, object.Key, epoch)
		if found {
			p.edits.add(object.Key, edit{next: label})
		}
		if seen++; seen%progressEvery == 0 && progress != nil {
			progress(seen)
		}
		if err != nil || !object.IsDir() {
			return err
		}
		return p.eachEntry(ctx, fd, object, read)
	}
	err := read(d.TopFD(), &d.Top)
	p.edits.finish()
	return &p.edits, err
}

// install replaces the filesystem's records, and only then makes it known. The
// kernel never has one that the database lacks, which a flush would store.
func (r *Registry) install(id maps.FilesystemID, found *edits, filesystem store.Filesystem, state store.Copy) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return errClosed
	}
	stored := storedFilesystem(id)
	if err := r.dropRecords(stored); err != nil {
		return err
	}
	if err := r.maps.Reserve(len(found.list)); err != nil {
		return err
	}
	for chunk := range chunks(found.records(firstStored)) {
		err := r.store.Update(func(tx *store.Tx) (err error) {
			for i := 0; i < len(chunk) && err == nil; i++ {
				err = tx.PutRecord(storedKey(chunk[i].Key), chunk[i].Label)
			}
			return err
		})
		for i := 0; i < len(chunk) && err == nil; i++ {
			err = r.maps.PutRecord(chunk[i])
		}
		if err != nil {
			return err
		}
	}
	// If the agent dies from here on, the next one tells the kernel.
	err := r.store.Update(func(tx *store.Tx) error {
		return errors.Join(tx.PutFilesystem(stored, filesystem), tx.PutCopy(stored, state))
	})
	if err != nil {
		return err
	}
	r.filesystems[id] = filesystem
	defer r.maps.Invalidate()
	return r.maps.PutFilesystem(id, filesystem.Ceiling, filesystem.Since)
}

func (r *Registry) dropRecords(id store.FilesystemID) (err error) {
	for more := true; more && err == nil; {
		err = r.store.Update(func(tx *store.Tx) error {
			keys := tx.KeysAfter(store.Key{Filesystem: id}, chunkSize)
			more = len(keys) == chunkSize
			for _, key := range keys {
				if err := errors.Join(r.maps.DeleteRecord(kernelKey(key)), tx.DeleteRecord(key)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return err
}

// meetEssential adopts the disk of a path if need be: closed, it would stop the
// host, and with it the command that opens it.
func (r *Registry) meetEssential(ctx context.Context, path string) error {
	fd, err := unix.Open(path, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil //nolint:nilerr // the host does without it
	}
	defer unix.Close(fd)
	top, err := r.maps.InspectTop(fd)
	if err != nil || top.Kind != maps.Durable && top.Kind != maps.Closed || r.disks.essential[top.Key.Fs] {
		return err
	}
	r.disks.essential[top.Key.Fs] = true
	var s standing
	d, err := disk.Open(r.maps, fd, path)
	if err == nil {
		s, err = r.standingOf(d)
		d.Close()
	}
	if !s.foreign && (err == nil || top.Kind != maps.Closed) {
		return nil
	}
	adoption, err := r.adopt(ctx, fd, path, true, nil)
	if err != nil {
		return fmt.Errorf("the disk of %s carries labels that this host does not know, and cannot be adopted: %w", path, err)
	}
	notice := fmt.Sprintf("the database lacked the labels of the disk of %q, so the %d that it carries were adopted", path, adoption.Records)
	r.notice(strings.Join(append([]string{notice}, adoption.Doubts...), "; "))
	r.disks.host.Adopted(path, adoption)
	return nil
}
