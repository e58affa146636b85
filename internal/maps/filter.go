package maps

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"

	"macagent/internal/abi"
)

// filterSlack is how many marks the filter may gain, beside doubling, before it is built anew.
const filterSlack = 1 << 16

// mark is the twin of mark_in_filter in bpf/label/filter.h.
func (m *Maps) mark(key Key) {
	hash := (key.Ino + uint64(key.Generation)<<32) * abi.FilterMultiplier
	setBit(m.filter2.Bits[:], hash<<bpfLimitFILTER_BITS)
	if setBit(m.filter.Bits[:], hash) {
		atomic.AddUint64(&m.filter.Marks, 1)
	}
}

// setBit takes the position from the top of hash, and reports whether the bit is new.
func setBit(bits []uint64, hash uint64) bool {
	at := hash >> (64 - bpfLimitFILTER_BITS)
	bit := uint64(1) << (at % 64)
	return atomic.OrUint64(&bits[at/64], bit)&bit == 0
}

// marking adds an entry for key. The first mark is in case the agent is killed,
// and the second in case the filter is cleared meanwhile.
func (m *Maps) marking(key Key, add func() error) error {
	m.mark(key)
	defer m.mark(key)
	return add()
}

// SuspendFilter has the programs look every inode up, until TendFilter. An
// earlier release may have added records, and its programs may go on doing so.
func (m *Maps) SuspendFilter() {
	if build := atomic.LoadUint32(&m.filter.Build); build&1 != 0 {
		atomic.StoreUint32(&m.filter.Build, build+1)
	}
}

// TendFilter builds the filter if it is suspended, or has filled with the marks
// of what has gone. Only this binary's programs may be attached.
func (m *Maps) TendFilter() error {
	m.filterMu.Lock()
	defer m.filterMu.Unlock()
	if atomic.LoadUint32(&m.filter.Build)&1 != 0 && atomic.LoadUint64(&m.filter.Marks) <= 2*m.marksWhenBuilt+filterSlack {
		return nil
	}
	m.SuspendFilter()
	time.Sleep(time.Millisecond) // the programs have no barrier between their loads
	atomic.StoreUint64(&m.filter.Marks, 0)
	for i := range m.filter.Bits {
		atomic.StoreUint64(&m.filter.Bits[i], 0)
		atomic.StoreUint64(&m.filter2.Bits[i], 0)
	}
	mark := func(key Key, _ uint32) { m.mark(key) }
	err := eachEntry(m.byName[bpfMapGuards], mark)
	// The segments are opened anew, since the registry may be adding one.
	for index := range uint32(m.segmentSlots()) {
		var segment *ebpf.Map
		if openErr := m.byName[bpfMapRecords].Lookup(index, &segment); openErr == nil {
			err = errors.Join(err, eachEntry(segment, mark), segment.Close())
		} else if !errors.Is(openErr, ebpf.ErrKeyNotExist) {
			err = errors.Join(err, openErr)
		}
	}
	if err == nil {
		m.marksWhenBuilt = atomic.LoadUint64(&m.filter.Marks)
		atomic.AddUint32(&m.filter.Build, 1)
	}
	return err
}
