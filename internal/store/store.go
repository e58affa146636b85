// Package store is the label database: a bbolt file with a format version and
// a digest of its contents, which bbolt itself does not keep.
package store

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"golang.org/x/sys/unix"
)

// Format is the version of the database that this package reads and writes.
const Format = 1

// FileName is the database's name in the state directory.
const FileName = "labels.db"

// markerName is an empty file that tells a lost database from a first start.
const markerName = "labels.created"

// mapSize is address space, not memory. To map more, bbolt would make every
// write wait for the slowest reader of a backup.
const mapSize = 1 << 32

// Reasons for which Open refuses a database. It leaves the file as it was.
var (
	ErrDamaged = errors.New("the label database is damaged")
	ErrNewer   = errors.New("the label database has a newer format")
	ErrInUse   = errors.New("the label database is in use")
	ErrMissing = errors.New("the label database is missing")
)

var (
	metaBucket = []byte("meta")
	formatKey  = []byte("format")
	idKey      = []byte("id")
	digestKey  = []byte("digest")

	recordBucket     = []byte("records")
	filesystemBucket = []byte("filesystems")
	documentBucket   = []byte("documents")
	dataBuckets      = [][]byte{recordBucket, filesystemBucket, documentBucket}
)

// Store is an open database.
type Store struct {
	db      *bolt.DB
	id      uint64
	touched atomic.Int64 // records, since the last release
}

// Open verifies and opens the database in dir, creating it if there has never
// been one. It fails with ErrDamaged, ErrNewer, ErrInUse or ErrMissing.
func Open(dir string) (*Store, error) {
	path, marker := filepath.Join(dir, FileName), filepath.Join(dir, markerName)
	if !exists(path) {
		if exists(marker) {
			return nil, fmt.Errorf("%w: %s; recover it with `macagent restore`, or remove %s to start with no labels",
				ErrMissing, path, marker)
		}
		if err := install(path, initialise); err != nil {
			return nil, fmt.Errorf("create %s: %w", path, err)
		}
	}
	id, err := verify(path)
	if err != nil {
		return nil, err
	}
	if !exists(marker) {
		_ = os.WriteFile(marker, nil, 0o600) // a full disk must not keep enforcement from starting
	}
	db, err := open(path, false)
	if err != nil {
		return nil, err
	}
	return &Store{db: db, id: id}, nil
}

func open(path string, readOnly bool) (*bolt.DB, error) {
	db, err := bolt.Open(path, 0o600, &bolt.Options{
		ReadOnly: readOnly, Timeout: time.Second, PreLoadFreelist: true, InitialMmapSize: mapSize,
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("%w: %s; stop the agent first", ErrInUse, path)
	} else if err == nil {
		db.AllocSize = 1 << 20 // the default is 16 MB, more than most databases ever hold
	}
	return db, err
}

// install builds a database beside path and then renames it into place, so that
// a crash cannot leave half of one.
func install(path string, build func(draft string) error) error {
	draft := path + ".new"
	if err := os.Remove(draft); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	defer os.Remove(draft)
	if err := build(draft); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		return err
	}
	// The directory may be new as well.
	dir := filepath.Dir(path)
	return errors.Join(syncFile(dir), syncFile(filepath.Dir(dir)))
}

func syncFile(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// initialise gives the database at path its buckets, and a new identity.
func initialise(path string) error {
	db, err := open(path, false)
	if err != nil {
		return err
	}
	return errors.Join(db.Update(func(tx *bolt.Tx) error {
		for _, name := range dataBuckets {
			if _, err := tx.CreateBucketIfNotExists(name); err != nil {
				return err
			}
		}
		meta, err := tx.CreateBucketIfNotExists(metaBucket)
		if err != nil {
			return err
		}
		id := make([]byte, 8)
		_, _ = rand.Read(id) // never fails
		id[7] |= 1
		return errors.Join(meta.Put(idKey, id), meta.Put(formatKey, number(Format)))
	}), db.Close())
}

func number(value uint64) []byte { return binary.BigEndian.AppendUint64(nil, value) }

func numberIn(data []byte) uint64 {
	if len(data) != 8 {
		return 0
	}
	return binary.BigEndian.Uint64(data)
}

// ID tells this database from any other, and from itself before a Restore.
func (s *Store) ID() uint64 { return s.id }

// releaseEvery is how many records are read or written between two releases.
const releaseEvery = 1 << 14

// release gives back the memory that using much of the database has taken. The
// pages are a shared, read-only mapping of the file, so they come back when needed.
func (s *Store) release(used *Tx) {
	if s.touched.Add(used.touched) < releaseEvery {
		return
	}
	s.touched.Store(0)
	_ = s.db.View(func(tx *bolt.Tx) error { // a transaction keeps the mapping in its place
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, s.db.Info().Data, uintptr(tx.Size()), unix.MADV_DONTNEED)
		return nil
	})
}

// Close closes the database.
func (s *Store) Close() error { return s.db.Close() }

// Backup writes a consistent copy of the database.
func (s *Store) Backup(w io.Writer) error {
	return s.db.View(func(tx *bolt.Tx) error {
		_, err := tx.WriteTo(w)
		return err
	})
}

// Restore replaces the database in dir with a verified backup, and keeps the
// one it replaces with the suffix ".replaced". The agent must not be running.
func Restore(dir, backup string) error {
	if _, err := verify(backup); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	path := filepath.Join(dir, FileName)
	current, err := lockFile(path)
	if err != nil {
		return err
	}
	defer current.Close()
	return install(path, func(draft string) error {
		if err := copyFile(backup, draft); err != nil {
			return err
		}
		if _, err := verify(draft); err != nil { // the backup may have changed since it was checked
			return err
		}
		if err := initialise(draft); err != nil || current == nil {
			return err
		}
		if err := os.Remove(path + ".replaced"); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
		return os.Link(path, path+".replaced")
	})
}
