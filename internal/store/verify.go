package store

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"

	bolt "go.etcd.io/bbolt"
)

// verify reads the whole database without writing to it, and returns its identity.
func verify(path string) (id uint64, err error) {
	// bbolt trusts its pages: damage makes it panic, or read past the file.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damaged(path, fmt.Errorf("%v", cause))
		}
	}()
	if info, err := os.Stat(path); err != nil {
		return 0, err
	} else if !info.Mode().IsRegular() {
		return 0, fmt.Errorf("%s is not a regular file", path)
	}
	if err := checkFile(path); err != nil {
		return 0, err
	}
	db, err := open(path, true)
	if errors.Is(err, ErrInUse) {
		return 0, err
	} else if err != nil {
		return 0, damaged(path, err)
	}
	defer db.Close()

	err = db.View(func(tx *bolt.Tx) error {
		meta := tx.Bucket(metaBucket)
		if meta == nil || numberIn(meta.Get(formatKey)) == 0 {
			return damaged(path, errors.New("it has no format version"))
		}
		if format := numberIn(meta.Get(formatKey)); format > Format {
			return fmt.Errorf("%w: %s has version %d and this macagent knows %d; upgrade macagent", ErrNewer, path, format, Format)
		}
		if id = numberIn(meta.Get(idKey)); id == 0 {
			return damaged(path, errors.New("it has no identity"))
		}
		if digest, ok := digestOf(tx); !ok || digest != numberIn(meta.Get(digestKey)) {
			return damaged(path, errors.New("its contents do not match its digest"))
		}
		return nil
	})
	return id, err
}

// checkFile holds the lock only until it returns, since bbolt takes its own.
func checkFile(path string) error {
	file, err := lockFile(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := checkPages(file); err != nil {
		return damaged(path, err)
	}
	return nil
}

func damaged(path string, cause error) error {
	return fmt.Errorf("%w: %s: %w; recover it from a good backup with `macagent restore`", ErrDamaged, path, cause)
}
