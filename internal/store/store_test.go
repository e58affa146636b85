package store

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"pgregory.net/rapid"

	"macagent/internal/labels"
)

func init() { _ = flag.Set("rapid.seed", "1") }

// fataler is what testing.T and rapid.T have in common.
type fataler interface {
	Helper()
	Fatal(...any)
}

func must(t fataler, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustOpen(t fataler, dir string) *Store {
	t.Helper()
	s, err := Open(dir)
	must(t, err)
	return s
}

func level(n int) labels.Label {
	return labels.Label{Classification: labels.Classification{Level: uint8(n)}}
}

// fill stores records for the inodes from first up to end, in one transaction.
func fill(s *Store, first, end int) error {
	return s.Update(func(tx *Tx) (err error) {
		for inode := first; inode < end; inode++ {
			err = errors.Join(err, tx.PutRecord(Key{Inode: uint64(inode)}, level(inode)))
		}
		return err
	})
}

func records(t fataler, s *Store) map[Key]labels.Label {
	t.Helper()
	all := map[Key]labels.Label{}
	must(t, s.View(func(tx *Tx) error {
		return tx.EachRecord(func(key Key, label labels.Label) error {
			all[key] = label
			return nil
		})
	}))
	return all
}

var (
	anyKey = rapid.Custom(func(t *rapid.T) Key {
		part := rapid.SampledFrom([]uint64{0, 1, 1 << 31, ^uint64(0)})
		return Key{
			Filesystem: FilesystemID{15: byte(part.Draw(t, "filesystem"))}, Subvolume: part.Draw(t, "subvolume"),
			Inode: part.Draw(t, "inode"), Generation: uint32(part.Draw(t, "generation")),
		}
	})
	anyLabel = rapid.Make[labels.Label]()
)

func TestTheStoreBehavesLikeAMap(t *testing.T) {
	errAbandoned := errors.New("abandoned")
	rapid.Check(t, func(rt *rapid.T) {
		dir := t.TempDir()
		s, model := mustOpen(rt, dir), map[Key]labels.Label{}
		for range rapid.IntRange(1, 3).Draw(rt, "transactions") {
			next, outcome := maps.Clone(model), rapid.SampledFrom([]error{nil, nil, errAbandoned}).Draw(rt, "outcome")
			err := s.Update(func(tx *Tx) error {
				for _, key := range rapid.SliceOf(anyKey).Draw(rt, "put") {
					next[key] = anyLabel.Draw(rt, "label")
					must(rt, tx.PutRecord(key, next[key]))
				}
				for _, key := range rapid.SliceOf(anyKey).Draw(rt, "delete") {
					delete(next, key)
					must(rt, tx.DeleteRecord(key))
				}
				return outcome
			})
			if !errors.Is(err, outcome) {
				rt.Fatal(err)
			} else if err == nil {
				model = next
			}
		}
		must(rt, s.Close())
		s = mustOpen(rt, dir) // which checks the digest
		defer s.Close()
		if found := records(rt, s); !maps.Equal(found, model) {
			rt.Fatalf("it holds %v, want %v", found, model)
		}
	})
}

func TestFilesystemsAndDocumentsAreKept(t *testing.T) {
	dir, want := t.TempDir(), Filesystem{Ceiling: level(3), Since: 77}
	s := mustOpen(t, dir)
	must(t, s.Update(func(tx *Tx) error {
		return errors.Join(tx.PutFilesystem(FilesystemID{9}, want), tx.PutDocument("long", make([]byte, 100_000)),
			tx.PutDocument("gone", []byte("x")), tx.PutDocument("gone", nil))
	}))
	must(t, s.Close())

	s = mustOpen(t, dir)
	defer s.Close()
	found := map[FilesystemID]Filesystem{}
	must(t, s.View(func(tx *Tx) error {
		if len(tx.Document("long")) != 100_000 || tx.Document("gone") != nil {
			t.Error("the documents changed")
		}
		return tx.EachFilesystem(func(id FilesystemID, filesystem Filesystem) error {
			found[id] = filesystem
			return nil
		})
	}))
	if len(found) != 1 || found[FilesystemID{9}] != want {
		t.Errorf("the filesystems are %v", found)
	}
}

func TestRestoreBringsBackABackup(t *testing.T) {
	dir, backup := t.TempDir(), filepath.Join(t.TempDir(), "backup")
	s := mustOpen(t, dir)
	must(t, fill(s, 0, 500))
	want, id := records(t, s), s.ID()
	var saved bytes.Buffer
	must(t, s.Backup(&saved))
	must(t, os.WriteFile(backup, saved.Bytes(), 0o600))
	must(t, fill(s, 500, 600))
	if err := Restore(dir, backup); !errors.Is(err, ErrInUse) {
		t.Errorf("restoring over an open database: %v", err)
	}
	must(t, s.Close())
	replaced, err := os.ReadFile(filepath.Join(dir, FileName))
	must(t, err)

	for _, target := range []string{dir, filepath.Join(t.TempDir(), "new")} {
		must(t, Restore(target, backup))
		s = mustOpen(t, target)
		if !maps.Equal(records(t, s), want) || s.ID() == id {
			t.Errorf("%s does not hold the backup under a new identity", target)
		}
		must(t, s.Close())
	}
	unchanged(t, filepath.Join(dir, FileName+".replaced"), replaced)
	unchanged(t, backup, saved.Bytes())
}

func TestRestoreRefusesWhatIsNoBackup(t *testing.T) {
	dir, elsewhere := t.TempDir(), t.TempDir()
	must(t, mustOpen(t, dir).Close())
	before, err := os.ReadFile(filepath.Join(dir, FileName))
	must(t, err)
	bad := []string{elsewhere, filepath.Join(elsewhere, "missing"), os.DevNull}
	for i, data := range [][]byte{nil, []byte("text"), before[:2*os.Getpagesize()]} {
		bad = append(bad, filepath.Join(elsewhere, fmt.Sprint(i)))
		must(t, os.WriteFile(bad[len(bad)-1], data, 0o600))
	}
	for _, backup := range bad {
		if Restore(dir, backup) == nil {
			t.Errorf("%s was restored", backup)
		}
		unchanged(t, filepath.Join(dir, FileName), before)
	}
}

// If this broke, the test would hang.
func TestAStalledBackupHoldsUpNoWrite(t *testing.T) {
	s := mustOpen(t, t.TempDir())
	defer s.Close()
	reader, writer := io.Pipe()
	defer reader.Close()
	go func() { writer.CloseWithError(s.Backup(writer)) }()
	_, err := reader.Read(make([]byte, 1))
	must(t, err)

	must(t, fill(s, 0, 20_000))

	if stored := len(records(t, s)); stored != 20_000 {
		t.Errorf("%d records were stored", stored)
	}
}
