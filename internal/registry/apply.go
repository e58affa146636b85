package registry

import (
	"errors"
	"fmt"
	"iter"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

// chunkSize is the most records in one transaction, which is built in memory.
const chunkSize = 1 << 14

// apply carries out a plan, in an order that is safe to be killed in:
//
//  1. The kernel records the old label of each object that is to get a record.
//     That changes no verdict, and finds out whether there is room.
//  2. The database gets the new labels.
//  3. The kernel gets them.
//
// A redundant record is overwritten like the others and removed only by prune,
// so no object ever takes the old label of a directory above it.
func (r *Registry) apply(p *plan, targets []*target, applied *bool) error {
	if err := r.settle(targets); err != nil || len(p.edits.list) == 0 {
		return err
	}
	added, err := r.recordOldLabels(p)
	begun := false
	if err == nil {
		// If the agent dies from here on, the next one loads the database anew.
		r.maps.SetDatabase(0)
		begun, err = r.storeEdits(p)
	}
	if err != nil && !begun {
		r.maps.SetDatabase(r.store.ID())
		return errors.Join(err, r.withdraw(p, added))
	}

	*applied = true
	if err != nil {
		// The kernel stays the truth, and the next flush takes back what was stored.
		r.reconciled = false
		r.maps.SetDatabase(r.store.ID())
		return err
	}
	err = r.claim(targets)
	for record := range p.edits.records(func(e edit) (labels.Label, bool) { return e.next, e.next != e.old }) {
		if failure := r.maps.PutRecord(record); err == nil {
			err = failure
		}
	}
	r.maps.Invalidate()
	if err != nil {
		return fmt.Errorf("the labels are stored, but not all are enforced until the agent restarts: %w", err)
	}
	r.maps.SetDatabase(r.store.ID())
	return r.finishLowering(p, targets)
}

func oldIfUnrecorded(e edit) (labels.Label, bool) { return e.old, !e.recorded }

// firstStored is the new label, but a lowered directory is at first stored as
// high as both its labels. Until the kernel switches, files are still created
// in it at the old one, and a crash can lose their records.
func firstStored(e edit) (labels.Label, bool) {
	if e.lowered {
		e.next.Classification = e.next.Join(e.old.Classification)
	}
	return e.next, true
}

// storeEdits is step 2, and begun says that some new labels are stored in spite
// of the error. A plan too large for one transaction repeats step 1 in the
// database, after which each transaction leaves every object its old label or
// its new one.
func (r *Registry) storeEdits(p *plan) (begun bool, err error) {
	if len(p.edits.list) > chunkSize {
		if _, err := r.commitChunks(p.edits.records(oldIfUnrecorded), batch{since: p.since, relabels: true}); err != nil {
			r.reconciled = false
			return false, err
		}
	}
	return r.commitChunks(p.edits.records(firstStored), batch{since: p.since, relabels: true})
}

// commitChunks stores the records in as many batches like b as they need.
func (r *Registry) commitChunks(records iter.Seq[maps.Record], b batch) (begun bool, err error) {
	for b.put = range chunks(records) {
		if err := r.commit(b); err != nil {
			return begun, err
		}
		begun = true
	}
	return begun, nil
}

// chunks yields up to chunkSize records at a time, in a slice that it uses again.
func chunks(records iter.Seq[maps.Record]) iter.Seq[[]maps.Record] {
	return func(yield func([]maps.Record) bool) {
		var chunk []maps.Record
		for record := range records {
			if chunk = append(chunk, record); len(chunk) == chunkSize {
				if !yield(chunk) {
					return
				}
				chunk = chunk[:0]
			}
		}
		if len(chunk) > 0 {
			yield(chunk)
		}
	}
}

func (r *Registry) recordOldLabels(p *plan) (added addition, err error) {
	added.moves = r.maps.WatchedMoves()
	for _, e := range p.edits.kinds.values {
		if _, err := r.maps.EncodeLabel(e.next); err != nil {
			return added, err
		}
	}
	missing := 0
	for range p.edits.records(oldIfUnrecorded) {
		missing++
	}
	if err := r.maps.Reserve(missing); err != nil {
		return added, err
	}
	for record := range p.edits.records(oldIfUnrecorded) {
		if err := r.maps.PutRecord(record); err != nil {
			return added, err
		}
		added.count++
	}
	if added.count > 0 { // a search that began before these records existed must start again
		r.maps.Invalidate()
	}
	return added, nil
}

// addition is how far step 1 got.
type addition struct {
	count int
	moves uint64
}

// withdraw undoes step 1, unless something has moved: a move that found a
// record made none of its own, and relies on it.
func (r *Registry) withdraw(p *plan, added addition) error {
	for record := range p.edits.records(oldIfUnrecorded) {
		if added.count--; added.count < 0 {
			break
		}
		if r.maps.WatchedMoves() != added.moves {
			r.dirty[record.Key] = false
		} else if err := r.maps.DeleteRecord(record.Key); err != nil {
			return err
		}
	}
	return nil
}

// finishLowering stores the records of files that were created meanwhile, and
// only then the real labels of lowered directories.
func (r *Registry) finishLowering(p *plan, targets []*target) error {
	b := batch{relabels: true}
	for record := range p.edits.records(func(e edit) (labels.Label, bool) { return e.next, e.lowered }) {
		if err := awaitCreations(p.targets[record.Key].FD); err != nil {
			return err
		}
		b.put = append(b.put, record)
	}
	if len(b.put) == 0 {
		return nil
	}
	if err := r.settle(targets); err != nil {
		return err
	}
	return r.commit(b)
}

// prune removes the records that say no more than their directories do. moves is
// the count from before the walk: a move that finds a record makes none of its own.
func (r *Registry) prune(p *plan, moves uint64) error {
	redundant := p.edits.records(func(e edit) (labels.Label, bool) { return e.next, e.redundant })
	removed := 0
	for record := range redundant {
		if err := r.maps.DeleteRecord(record.Key); err != nil {
			return err
		}
		removed++
	}
	if removed == 0 {
		return nil
	}
	defer r.maps.Invalidate()
	stale := r.maps.WatchedMoves() != moves // a move may have relied on one of them
	b := batch{relabels: true}
	for record := range redundant {
		var err error
		if removed--; stale {
			err = r.maps.PutRecord(record)
		} else if b.remove = append(b.remove, record.Key); len(b.remove) == chunkSize || removed == 0 {
			err, b.remove = r.commit(b), b.remove[:0]
		}
		if err != nil {
			r.reconciled = false
			return err
		}
	}
	return nil
}
