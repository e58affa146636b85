package store

import (
	"os"
	"regexp"
	"strconv"
	"testing"

	"macagent/internal/labels"
)

// residentKB is how much of the database in dir this process has in its memory.
func residentKB(t *testing.T, dir string) int {
	t.Helper()
	smaps, err := os.ReadFile("/proc/self/smaps")
	found := regexp.MustCompile(`(?s)` + regexp.QuoteMeta(dir) + `.*?\nRss: +(\d+)`).FindSubmatch(smaps)
	if err != nil || found == nil {
		t.Fatalf("the database is not mapped: %v", err)
	}
	kB, _ := strconv.Atoi(string(found[1]))
	return kB
}

// An extraction stores its records in small transactions, and a start reads them in one.
func TestTheDatabaseDoesNotStayInMemory(t *testing.T) {
	const batch = releaseEvery / 8
	dir := t.TempDir()
	s, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	check := func(err error) {
		t.Helper()
		if kB := residentKB(t, dir); err != nil || kB > 2048 {
			t.Fatalf("%d kB are resident: %v", kB, err)
		}
	}
	for first := uint64(0); first < 4*releaseEvery; first += batch {
		check(s.Update(func(tx *Tx) (err error) {
			for i := uint64(0); i < batch && err == nil; i++ {
				err = tx.PutRecord(Key{Inode: first + i}, labels.Label{Integrity: 1})
			}
			return err
		}))
	}
	check(s.View(func(tx *Tx) error { return tx.EachRecord(func(Key, labels.Label) error { return nil }) }))
	check(s.View(func(tx *Tx) error { tx.Records(); return nil }))
}
