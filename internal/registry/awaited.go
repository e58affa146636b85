package registry

import (
	"context"
	"slices"
	"sync"
	"time"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

// StoreAwaited stores at once each record that a task is waiting for, and does
// what else the programs ask, until stop is called or the registry is closed. See bpf/overlay/store_wait.h.
func (r *Registry) StoreAwaited(ctx context.Context, judge func(maps.Stray)) (stop func(), err error) {
	ring, err := r.maps.OpenAwaited()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var worker sync.WaitGroup
	r.setRequests(ring.Ring)
	worker.Go(func() {
		defer ring.Close()
		defer r.setRequests(nil)
		for ctx.Err() == nil {
			// What fails stays dirty, so Run meets the same error and has it shown.
			stuck := ring.Wait(ctx, time.Time{}) != nil || r.storeAwaited(ctx, ring, judge) != nil
			if r.requestsStuck.Store(stuck && r.disks.met.Load()); stuck {
				time.Sleep(promptInterval)
			}
		}
	})
	return func() {
		cancel()
		worker.Wait()
	}, nil
}

func (r *Registry) setRequests(ring *maps.Ring) {
	r.requestsMu.Lock()
	defer r.requestsMu.Unlock()
	r.requests = ring
}

func (r *Registry) requestBounds() (served, made uint64) {
	r.requestsMu.Lock()
	defer r.requestsMu.Unlock()
	if r.requests == nil {
		return 0, 0
	}
	return r.requests.Bounds()
}

// awaitRequests lets a tree that was moved earlier rise first, or that would undo
// a label set in it now. A request that is stuck on a full database is not waited out.
func (r *Registry) awaitRequests(ctx context.Context) error {
	_, before := r.requestBounds()
	for {
		if served, made := r.requestBounds(); served >= min(before, made) || r.requestsStuck.Load() {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(time.Millisecond):
		}
	}
}

func (r *Registry) storeAwaited(ctx context.Context, ring maps.AwaitedRing, judge func(maps.Stray)) error {
	requests, end, err := ring.Pending()
	if err != nil || len(requests) == 0 {
		return err
	}
	requests = slices.DeleteFunc(requests, func(request maps.Awaited) bool {
		if request.Stray == (maps.Stray{}) {
			return false
		}
		judge(request.Stray)
		return true
	})
	var leaving []maps.FilesystemID
	for _, request := range requests {
		if request.Look || request.Unmount {
			r.disks.looks.Store(looksPerRequest)
		}
		if request.Unmount {
			leaving = append(leaving, request.Key.Fs)
		}
		if request.Gain == (labels.Label{}) {
			continue
		}
		if !r.disks.met.Load() {
			return maps.ErrNotLoaded
		}
		if err := r.raiseTree(ctx, request.Key, request.Gain); ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			r.notice(err.Error())
		}
	}
	if err := r.storeRequested(requests); err != nil {
		return err
	}
	if leaving != nil {
		r.survey(ctx, round{write: true, only: leaving})
	}
	ring.Release(end)
	return nil
}

func (r *Registry) storeRequested(requests []maps.Awaited) error {
	if !slices.ContainsFunc(requests, func(request maps.Awaited) bool { return !request.Look && request.Gain == labels.Label{} }) {
		return nil // nobody is waiting
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, request := range requests {
		if request.Key.IsDurable() && !request.Unmount {
			r.dirty[request.Key] = request.Prompt
		}
	}
	if slices.ContainsFunc(requests, func(request maps.Awaited) bool { return request.Relabels }) {
		r.maps.Invalidate()
	}
	return r.flush(true)
}
