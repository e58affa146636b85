package registry

import (
	"context"
	"slices"
	"sync"
	"time"

	"macagent/internal/maps"
)

// StoreAwaited stores at once each record that a task is waiting for, until
// stop is called or the registry is closed. See bpf/overlay/store_wait.h.
func (r *Registry) StoreAwaited(ctx context.Context) (stop func(), err error) {
	ring, err := r.maps.OpenAwaited()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var worker sync.WaitGroup
	worker.Go(func() {
		defer ring.Close()
		for ctx.Err() == nil {
			// What fails stays dirty, so Run meets the same error and has it shown.
			if ring.Wait(ctx, time.Time{}) != nil || r.storeAwaited(ring) != nil {
				time.Sleep(promptInterval)
			}
		}
	})
	return func() {
		cancel()
		worker.Wait()
	}, nil
}

func (r *Registry) storeAwaited(ring maps.AwaitedRing) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	requests, end, err := ring.Pending()
	if err != nil || len(requests) == 0 {
		return err
	}
	for _, request := range requests {
		if request.Key.IsDurable() {
			r.dirty[request.Key] = request.Prompt
		}
	}
	if slices.ContainsFunc(requests, func(request maps.Awaited) bool { return request.Relabels }) {
		r.maps.Invalidate()
	}
	if err := r.flush(true); err != nil {
		return err
	}
	ring.Release(end)
	return nil
}
