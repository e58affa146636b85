package maps

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// whileShortOfMemory repeats an act that adds entries to a map. The kernel
// takes them from a small stock, and some kernels refill that only at the next
// timer tick or from a thread.
func whileShortOfMemory(act func() error) error {
	const longestPause = 2 * time.Second
	for pause := time.Millisecond; ; pause *= 2 {
		if err := act(); !errors.Is(err, unix.ENOMEM) || pause > longestPause {
			return err
		}
		time.Sleep(pause)
	}
}

// addEntry fails with ebpf.ErrKeyExist if there is one.
func addEntry(table *ebpf.Map, key, value any) error {
	return whileShortOfMemory(func() error { return table.Update(key, value, ebpf.UpdateNoExist) })
}

// rewrite updates an entry that the programs may be looking up: see
// steady_lookup in bpf/base/maps.h.
func (m *Maps) rewrite(table *ebpf.Map, key, value any, flags ebpf.MapUpdateFlags) error {
	m.rewriteMu.Lock()
	defer m.rewriteMu.Unlock()
	rewrites := &m.shared.Settings.Rewrites
	atomic.OrUint64(rewrites, 1)
	defer atomic.AddUint64(rewrites, 1)
	return whileShortOfMemory(func() error { return table.Update(key, value, flags) })
}
