package registry

import (
	"cmp"
	"fmt"
	"slices"

	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/store"
)

// never is the Since of a filesystem on which no administrator has set a label.
const never = ^uint64(0)

// batch is one transaction's worth of changes to the database.
type batch struct {
	put    []maps.Record
	remove []maps.Key
	since  map[maps.FilesystemID]uint64
	// relabels is set for an administrator's change, as opposed to the programs' own.
	relabels bool
}

func compareKeys(a, b maps.Key) int {
	return cmp.Or(cmp.Compare(a.Fs.Half[0], b.Fs.Half[0]), cmp.Compare(a.Fs.Half[1], b.Fs.Half[1]),
		cmp.Compare(a.Subvolume, b.Subvolume), cmp.Compare(a.Ino, b.Ino))
}

// filesystemsWith returns the filesystems that the batch touches, with their
// ceilings raised. A ceiling never falls: a snapshot may still hold the data.
func (r *Registry) filesystemsWith(b batch) map[maps.FilesystemID]store.Filesystem {
	raised := map[maps.FilesystemID]store.Filesystem{}
	for _, record := range b.put {
		id := record.Key.Fs
		if !record.Key.IsDurable() || record.Key.IsWhole() {
			continue
		}
		filesystem, known := raised[id]
		if !known {
			if filesystem, known = r.filesystems[id]; !known {
				filesystem.Since = never
			}
		}
		filesystem.Ceiling = labels.Bound(filesystem.Ceiling, record.Label)
		if since, ok := b.since[id]; ok && filesystem.Since == never {
			filesystem.Since = since
		}
		raised[id] = filesystem
	}
	return raised
}

// commit makes the durable part of the batch durable, and then tells the kernel
// the new ceilings.
func (r *Registry) commit(b batch) error {
	raised := r.filesystemsWith(b)
	for _, filesystem := range raised {
		if _, err := r.maps.EncodeLabel(filesystem.Ceiling); err != nil {
			return err
		}
	}
	if err := r.write(b, raised); err != nil {
		return err
	}
	for id, filesystem := range raised {
		r.filesystems[id] = filesystem
		if err := r.maps.PutFilesystem(id, filesystem.Ceiling, filesystem.Since); err != nil {
			return err
		}
	}
	return nil
}

// write is the database's part of a commit.
func (r *Registry) write(b batch, raised map[maps.FilesystemID]store.Filesystem) error {
	slices.SortStableFunc(b.put, func(a, b maps.Record) int { return compareKeys(a.Key, b.Key) })
	err := r.store.Update(func(tx *store.Tx) error {
		for _, record := range b.put {
			if record.Key.IsDurable() {
				if err := tx.PutRecord(storedKey(record.Key), record.Label); err != nil {
					return err
				}
			}
		}
		for _, key := range b.remove {
			if err := tx.DeleteRecord(storedKey(key)); err != nil {
				return err
			}
		}
		for id, filesystem := range raised {
			if err := tx.PutFilesystem(storedFilesystem(id), filesystem); err != nil {
				return err
			}
		}
		return noteBacklog(tx, b)
	})
	if err != nil {
		return fmt.Errorf("write the label database: %w", err)
	}
	if len(raised)+len(b.remove) > 0 {
		r.disks.changed.Store(true)
	}
	return nil
}
