package registry

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/store"
)

// How soon the programs' records reach the database.
const (
	promptInterval = 200 * time.Millisecond
	syncInterval   = 5 * time.Second // for those that must wait for a sync
)

var errClosed = errors.New("the agent is stopping")

// Run stores the records that the programs make and remove, until ctx ends.
// What fails is tried again, and shown by Warnings meanwhile.
func (r *Registry) Run(ctx context.Context) {
	// Enforcement has begun, so the kernel has these. If they stay, Open passes them over.
	_ = r.PutDocument(memoryDocument, nil)
	var tender sync.WaitGroup
	defer tender.Wait()
	tender.Go(func() { r.tendDisks(ctx) })
	ticker := time.NewTicker(promptInterval)
	defer ticker.Stop()
	var synced time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		sync := time.Since(synced) >= syncInterval
		r.mu.Lock()
		err := errors.Join(r.maps.Reserve(0), r.flush(sync))
		r.mu.Unlock()
		if sync {
			synced = time.Now()
			err = errors.Join(err, r.maps.LearnModules())
		}
		if sync || err != nil {
			r.historyMu.Lock()
			r.trouble = err
			r.historyMu.Unlock()
		}
	}
}

// Flush stores every record that the programs have made so far.
func (r *Registry) Flush() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.flush(true)
}

// flush copies dirty records to the database: all of them if it may sync.
//
// A removal must reach the disk after the deletion that caused it, or a crash
// would bring the file back without its label. So must most additions after the
// creation: see ensure_record in bpf/label/preserve.h.
func (r *Registry) flush(maySync bool) error {
	if r.closed {
		return errClosed
	}
	if err := r.collectDirty(); err != nil {
		return err
	}
	var b batch
	var settled []maps.Key
	needsSync := false
	err := r.store.View(func(tx *store.Tx) error {
		for key, prompt := range r.dirty {
			if !prompt && !maySync {
				continue
			}
			label, exists, err := r.maps.Record(key)
			if err != nil {
				return err
			}
			stored, isStored := tx.Record(storedKey(key))
			switch {
			case exists == isStored && label == stored:
			case exists:
				b.put = append(b.put, maps.Record{Key: key, Label: label})
				needsSync = needsSync || !prompt
			case !maySync:
				continue
			default:
				b.remove = append(b.remove, key)
				needsSync = true
			}
			settled = append(settled, key)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if needsSync {
		unix.Sync()
	}
	if len(b.put)+len(b.remove) > 0 {
		if err := r.commit(b); err != nil {
			return err
		}
	}
	for _, key := range settled {
		delete(r.dirty, key)
	}
	return nil
}

func (r *Registry) collectDirty() error {
	overflows, err := r.maps.DrainJournal(func(key maps.Key, prompt bool) { r.dirty[key] = prompt })
	if err != nil || r.reconciled && overflows == r.overflows {
		return err
	}
	// The journal has overflowed, or an earlier agent took entries and died.
	if err := r.store.View(r.findDifferences); err != nil {
		return err
	}
	r.reconciled, r.overflows = true, overflows
	return nil
}

func (r *Registry) findDifferences(tx *store.Tx) error {
	inBoth := 0
	err := r.maps.EachRecord(func(record maps.Record) {
		stored, isStored := tx.Record(storedKey(record.Key))
		if isStored {
			inBoth++
		}
		if _, dirty := r.dirty[record.Key]; !dirty && record.Key.IsDurable() && (!isStored || stored != record.Label) {
			r.dirty[record.Key] = false
		}
	})
	if err != nil || inBoth == tx.Records() {
		return err
	}
	return tx.EachRecord(func(stored store.Key, _ labels.Label) error {
		key := kernelKey(stored)
		_, exists, err := r.maps.Record(key)
		if err == nil && !exists {
			r.dirty[key] = false
		}
		return err
	})
}

// Close stores what is left. final says that no record will be made before the
// next boot, as when the host is shutting down or the programs are unloaded.
func (r *Registry) Close(final bool) error {
	if r.Flush() == nil { // else the same error comes below
		r.carryLast()
	}
	r.disks.mu.Lock()
	r.disks.met.Store(false)
	r.maps.SetCarrying(maps.CarryingOff)
	r.disks.mu.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil
	}
	err := r.flush(true)
	r.closed = true
	if err != nil {
		return err
	}
	return r.editHistory(func(h *history) { h.Complete = final })
}
