package registry

import (
	"errors"
	"fmt"

	"macagent/internal/maps"
)

// apply carries out a plan, in an order that is safe to be killed in:
//
//  1. The kernel records the old label of each object that is to get a record.
//     That changes no verdict, and finds out whether there is room.
//  2. One transaction stores the new labels.
//  3. The kernel gets them.
//
// A redundant record is overwritten like the others and removed only by prune,
// so no object ever takes the old label of a directory above it.
func (r *Registry) apply(p *plan, targets []*target, applied *bool) error {
	if err := r.settle(targets); err != nil || len(p.edits) == 0 {
		return err
	}
	added, err := r.recordOldLabels(p)
	if err == nil {
		// If the agent dies from here on, the next one loads the database anew.
		r.maps.SetDatabase(0)
		err = r.commit(p.batch())
		if err != nil {
			r.maps.SetDatabase(r.store.ID())
		}
	}
	if err != nil {
		return errors.Join(err, r.withdraw(added))
	}

	*applied = true
	err = r.claim(targets)
	for key, e := range p.edits {
		if e.next != e.old {
			err = errors.Join(err, r.maps.PutRecord(maps.Record{Key: key, Label: e.next}))
		}
	}
	r.maps.Invalidate()
	if err != nil {
		return fmt.Errorf("the labels are stored, but not all are enforced until the agent restarts: %w", err)
	}
	r.maps.SetDatabase(r.store.ID())
	return r.finishLowering(p, targets)
}

func (r *Registry) recordOldLabels(p *plan) (added *addition, err error) {
	added = &addition{moves: r.maps.WatchedMoves()}
	missing := 0
	for _, e := range p.edits {
		if _, err := r.maps.EncodeLabel(e.next); err != nil {
			return added, err
		}
		if !e.recorded {
			missing++
		}
	}
	if err := r.maps.Reserve(missing); err != nil {
		return added, err
	}
	for key, e := range p.edits {
		if !e.recorded {
			if err := r.maps.PutRecord(maps.Record{Key: key, Label: e.old}); err != nil {
				return added, err
			}
			added.keys = append(added.keys, key)
		}
	}
	// A search that began before these records existed must start again.
	r.maps.Invalidate()
	return added, nil
}

// addition is the records that step 1 made.
type addition struct {
	keys  []maps.Key
	moves uint64
}

// withdraw undoes step 1, unless something has moved: a move that found a
// record made none of its own, and relies on it.
func (r *Registry) withdraw(added *addition) error {
	for _, key := range added.keys {
		if r.maps.WatchedMoves() != added.moves {
			r.dirty[key] = false
		} else if err := r.maps.DeleteRecord(key); err != nil {
			return err
		}
	}
	return nil
}

// batch holds the new labels, but a lowered directory is at first stored as
// high as both its labels. Until the kernel switches, files are still created
// in it at the old one, and a crash can lose their records.
func (p *plan) batch() batch {
	b := batch{put: make([]maps.Record, 0, len(p.edits)), since: p.since}
	for key, e := range p.edits {
		if e.lowered {
			e.next.Classification = e.next.Join(e.old.Classification)
		}
		b.put = append(b.put, maps.Record{Key: key, Label: e.next})
	}
	return b
}

// finishLowering stores the records of files that were created meanwhile, and
// only then the real labels of lowered directories.
func (r *Registry) finishLowering(p *plan, targets []*target) error {
	var b batch
	for _, t := range targets {
		if e := p.edits[t.object.Key]; e.lowered {
			if err := awaitCreations(t.FD); err != nil {
				return err
			}
			b.put = append(b.put, maps.Record{Key: t.object.Key, Label: e.next})
		}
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
	var b batch
	for key, e := range p.edits {
		if e.redundant {
			b.remove = append(b.remove, key)
		}
	}
	if len(b.remove) == 0 {
		return nil
	}
	for _, key := range b.remove {
		if err := r.maps.DeleteRecord(key); err != nil {
			return err
		}
	}
	var err error
	if r.maps.WatchedMoves() == moves {
		err = r.commit(b)
	} else { // a move may have relied on one of them
		for _, key := range b.remove {
			err = errors.Join(err, r.maps.PutRecord(maps.Record{Key: key, Label: p.edits[key].next}))
		}
	}
	r.maps.Invalidate()
	return err
}
