package store

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"

	"macagent/internal/labels"
)

func unchanged(t *testing.T, path string, want []byte) {
	t.Helper()
	if now, err := os.ReadFile(path); err != nil || !bytes.Equal(now, want) {
		t.Fatalf("%s was changed (%v)", path, err)
	}
}

// sample returns a database with branch pages, free pages and an earlier transaction to fall
// back on, without the unused end of its file.
func sample(t *testing.T) (image []byte, want map[Key]labels.Label) {
	dir := t.TempDir()
	s := mustOpen(t, dir)
	defer s.Close()
	for i := range 3 {
		must(t, fill(s, 60*i, 60*i+60))
	}
	image, err := os.ReadFile(filepath.Join(dir, FileName))
	must(t, err)
	must(t, s.db.View(func(tx *bolt.Tx) error {
		image = image[:tx.Size()]
		return nil
	}))
	return image, records(t, s)
}

func TestDamageIsRefusedOrHarmless(t *testing.T) {
	good, want := sample(t)
	path, size := filepath.Join(t.TempDir(), FileName), os.Getpagesize()
	refusals := 0
	try := func(what string, at int, image []byte) {
		must(t, os.WriteFile(path, image, 0o600))
		_, err := verify(path)
		if errors.Is(err, ErrDamaged) || errors.Is(err, ErrNewer) {
			refusals++
			unchanged(t, path, image)
			return
		}
		s := mustOpen(t, filepath.Dir(path))
		defer s.Close()
		s.db.NoSync = true
		if !maps.Equal(records(t, s), want) {
			t.Fatalf("%s at %d changed the records unnoticed", what, at)
		}
		must(t, fill(s, 1000, 1200))
		if len(records(t, s)) != len(want)+200 {
			t.Fatalf("%s at %d spoilt the next write", what, at)
		}
	}
	flip := func(at, bit int) {
		image := bytes.Clone(good)
		image[at] ^= 1 << bit
		try("a flipped bit", at, image)
	}

	random := rand.New(rand.NewPCG(1, 1))
	for page := 0; page < len(good); page += size {
		for at := page; at < page+80; at++ { // where the structure is
			flip(at, random.IntN(4))
		}
		for range 20 {
			flip(page+random.IntN(size), random.IntN(8))
		}
		try("a cut", page, good[:page])
		image := bytes.Clone(good)
		clear(image[page : page+size])
		try("a page of zeros", page, image)
	}
	if refusals < 200 {
		t.Errorf("only %d damaged files were refused", refusals)
	}
}

// Refusing a sound database would keep a host from starting.
func TestSoundDatabasesAreAccepted(t *testing.T) {
	dir, random := t.TempDir(), rand.New(rand.NewPCG(2, 2))
	path := filepath.Join(t.TempDir(), "backup")
	s := mustOpen(t, dir)
	defer s.Close()
	s.db.NoSync = true
	for range 120 {
		first, stride, grow := random.IntN(12_000), 1+random.IntN(2), random.IntN(2) == 0
		end := first + random.IntN(1<<random.IntN(15))
		must(t, s.Update(func(tx *Tx) error {
			err := tx.PutDocument("document", make([]byte, random.IntN(1<<random.IntN(17))))
			for inode := first; inode < end && err == nil; inode += stride {
				if key := (Key{Inode: uint64(inode)}); grow {
					err = tx.PutRecord(key, level(inode))
				} else {
					err = tx.DeleteRecord(key)
				}
			}
			return err
		}))
		var backup bytes.Buffer
		must(t, s.Backup(&backup))
		must(t, os.WriteFile(path, backup.Bytes(), 0o600))
		_, err := verify(path)
		must(t, err)
	}
}

func TestOpenRefusesAndLeavesAlone(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, FileName)
	refused := func(want error) {
		t.Helper()
		if _, err := Open(dir); !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		}
	}
	s := mustOpen(t, dir)
	refused(ErrInUse)

	must(t, s.db.Update(func(tx *bolt.Tx) error { return tx.Bucket(metaBucket).Put(formatKey, number(Format+1)) }))
	must(t, s.Close())
	newer, err := os.ReadFile(path)
	must(t, err)
	refused(ErrNewer)
	unchanged(t, path, newer)

	must(t, os.Remove(path))
	refused(ErrMissing)
	must(t, os.Remove(filepath.Join(dir, markerName)))
	must(t, mustOpen(t, dir).Close())
}
