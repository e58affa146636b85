package registry

import (
	"testing"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/store"
)

// BenchmarkAMillionRecords plans and stores them as a relabel does, on a disk that
// has a copy to keep up. It leaves out the walk, the kernel and the disk itself.
func BenchmarkAMillionRecords(b *testing.B) {
	for b.Loop() {
		db, err := store.Open(b.TempDir())
		if err != nil {
			b.Fatal(err)
		}
		err = db.Update(func(tx *store.Tx) error { return tx.PutCopy(storedFilesystem(someDisk), store.Copy{Database: db.ID()}) })
		r, planned := &Registry{store: db}, edits{}
		for i := range uint64(1_000_000) {
			key := maps.Key{Fs: someDisk, Ino: i * 7919 % 1_000_003, Generation: uint32(i)} // a walk meets them in no order
			planned.add(key, edit{next: labels.Label{Classification: labels.Classification{Level: 1}}})
		}
		planned.finish()
		for _, step := range []func(edit) (labels.Label, bool){oldIfUnrecorded, firstStored} {
			for chunk := range chunks(planned.records(step)) {
				if err == nil {
					err = r.write(batch{put: chunk, relabels: true}, nil)
				}
			}
		}
		if closeErr := db.Close(); err != nil || closeErr != nil {
			b.Fatal(err, closeErr)
		}
	}
	var usage unix.Rusage
	if err := unix.Getrusage(unix.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	b.ReportMetric(float64(usage.Maxrss)/1024, "peak-MB")
}
