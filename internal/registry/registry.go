// Package registry keeps the label database and the kernel's records in step.
//
// A label that an administrator sets goes to the database first and then to the
// kernel. A record that the programs make goes the other way, through their
// journal. So the kernel's records are never behind, except after a boot, a
// restore, or a kill in the middle of a relabel; then the maps do not carry the
// database's identity, and Open loads it over them.
package registry

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/store"
)

// Registry is the only writer of both the database and the kernel's records.
type Registry struct {
	store *store.Store
	maps  *maps.Maps

	mu          sync.Mutex // held through a relabel or a flush
	closed      bool
	filesystems map[maps.FilesystemID]store.Filesystem
	dirty       map[maps.Key]bool // whether it may be stored before a sync
	overflows   uint64
	reconciled  bool

	historyMu sync.Mutex
	history   history
	trouble   error
	notices   []string

	disks       disks
	relabelling atomic.Bool

	requestsStuck atomic.Bool
	requestsMu    sync.Mutex
	requests      *maps.Ring // of the programs, while they are served
}

// Open fills the kernel's records from the database, where they lack anything.
func Open(db *store.Store, kernel *maps.Maps) (*Registry, error) {
	r := &Registry{
		store:       db,
		maps:        kernel,
		filesystems: map[maps.FilesystemID]store.Filesystem{},
		dirty:       map[maps.Key]bool{},
	}
	kernel.Watch(nil, nil)
	kernel.SetCarrying(maps.CarryingOff)
	// Any overlay may have labelled layers, and could be mounted at any moment.
	maps.Preload("overlay")
	if err := db.View(r.load); err != nil {
		return nil, fmt.Errorf("load the label database: %w", err)
	}
	r.trouble = errors.Join(r.storeFilesystems(), kernel.LearnModules())
	kernel.Invalidate()
	kernel.SetDatabase(db.ID())
	return r, r.openHistory()
}

func (r *Registry) load(tx *store.Tx) error {
	if err := r.loadFilesystems(tx); err != nil || r.maps.Database() == r.store.ID() {
		return err
	}
	if err := r.loadMemory(tx); err != nil {
		return err
	}
	preloaded := map[string]bool{"": true}
	return tx.EachRecord(func(stored store.Key, label labels.Label) error {
		if err := r.checkHigh(label); err != nil {
			return err
		}
		key := kernelKey(stored)
		if name := key.FilesystemType(); !preloaded[name] {
			preloaded[name] = true
			maps.Preload(name)
		}
		return r.loadRecord(key, label)
	})
}

func (r *Registry) loadRecord(key maps.Key, label labels.Label) error {
	if err := r.maps.Reserve(0); err != nil {
		return err
	}
	err := r.maps.PutRecord(maps.Record{Key: key, Label: label})
	if errors.Is(err, maps.ErrFull) {
		return fmt.Errorf("%w at %d records: raise max_records", err, r.maps.Stats().Records)
	}
	return err
}

// loadFilesystems merges the database's filesystems with the kernel's, so that
// an older or new database lowers no ceiling.
func (r *Registry) loadFilesystems(tx *store.Tx) error {
	err := r.maps.EachFilesystem(func(id maps.FilesystemID, ceiling labels.Label, since uint64) {
		if since != never { // else the programs made the entry, with a provisional ceiling
			r.filesystems[id] = store.Filesystem{Ceiling: ceiling, Since: since}
		}
	})
	if err != nil {
		return err
	}
	return tx.EachFilesystem(func(stored store.FilesystemID, filesystem store.Filesystem) error {
		id := kernelFilesystem(stored)
		if loaded, ok := r.filesystems[id]; ok {
			filesystem = store.Filesystem{Ceiling: labels.Bound(loaded.Ceiling, filesystem.Ceiling), Since: min(loaded.Since, filesystem.Since)}
		}
		r.filesystems[id] = filesystem
		return r.maps.PutFilesystem(id, filesystem.Ceiling, filesystem.Since)
	})
}

func (r *Registry) storeFilesystems() error {
	return r.store.Update(func(tx *store.Tx) error {
		for id, filesystem := range r.filesystems {
			if err := tx.PutFilesystem(storedFilesystem(id), filesystem); err != nil {
				return err
			}
		}
		return nil
	})
}

// Backup writes a copy of the database, with every label made so far.
func (r *Registry) Backup(w io.Writer) error {
	if err := r.Flush(); err != nil {
		return err
	}
	return r.store.Backup(w)
}

// Restore replaces the database in stateDir with a backup. The agent must be
// stopped, and loads the backup over the kernel's records when it next starts.
func Restore(stateDir, backup string) error { return store.Restore(stateDir, backup) }

// Document returns the bytes that PutDocument stored under a name, or nil.
func (r *Registry) Document(name string) (data []byte, err error) {
	err = r.store.View(func(tx *store.Tx) error {
		data = tx.Document(name)
		return nil
	})
	return data, err
}

// PutDocument stores bytes in the database, and so in its backups.
func (r *Registry) PutDocument(name string, data []byte) error {
	return r.store.Update(func(tx *store.Tx) error { return tx.PutDocument(name, data) })
}

func storedFilesystem(id maps.FilesystemID) (stored store.FilesystemID) {
	binary.LittleEndian.PutUint64(stored[:], id.Half[0])
	binary.LittleEndian.PutUint64(stored[8:], id.Half[1])
	return stored
}

func kernelFilesystem(stored store.FilesystemID) maps.FilesystemID {
	return maps.FilesystemID{Half: [2]uint64{binary.LittleEndian.Uint64(stored[:]), binary.LittleEndian.Uint64(stored[8:])}}
}

func storedKey(key maps.Key) store.Key {
	return store.Key{Filesystem: storedFilesystem(key.Fs), Subvolume: key.Subvolume, Inode: key.Ino, Generation: key.Generation}
}

func kernelKey(key store.Key) maps.Key {
	return maps.Key{Fs: kernelFilesystem(key.Filesystem), Subvolume: key.Subvolume, Ino: key.Inode, Generation: key.Generation}
}
