package maps

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"macagent/internal/abi"
	"macagent/internal/labels"
)

// ErrFull means that the limit on records has been reached.
var ErrFull = errors.New("the label map is full")

// segmentSizes are those of all segments but the last, which takes the rest of
// the limit. Buckets take 16 bytes an entry, used or not, so only the first
// segment is made at once.
var segmentSizes = [bpfLimitRECORD_SEGMENTS - 1]int{1 << 16, 1 << 18}

// Key identifies an object. Only the programs compute one.
type Key = bpfObjectKey

// FilesystemID is the first part of a Key.
type FilesystemID = bpfFsId

// IsDurable reports whether the key still names its object after a reboot.
func (k Key) IsDurable() bool { return k.Fs != FilesystemID{} }

// IsWhole reports whether the key labels a filesystem as a whole.
func (k Key) IsWhole() bool { return k.Ino == abi.OneLabelIno }

// IsSubvolume reports whether the key names the top of a btrfs subvolume.
func (k Key) IsSubvolume() bool {
	return k.IsDurable() && k.Subvolume != 0 && k.Ino == abi.BtrfsSubvolumeRootIno
}

// Record is the label of one object.
type Record struct {
	Key   Key
	Label labels.Label
}

func (m *Maps) recordCount() int { return int(atomic.LoadUint64(&m.shared.Counters.Records)) }
func (m *Maps) capacity() int    { return int(atomic.LoadUint64(&m.shared.Settings.Capacity)) }

// segmentSlots is smaller in maps that an earlier release made.
func (m *Maps) segmentSlots() int {
	return min(int(m.byName[bpfMapRecords].MaxEntries()), int(bpfLimitRECORD_SEGMENTS))
}

func (m *Maps) openSegments() error {
	for index := range uint32(m.segmentSlots()) {
		var segment *ebpf.Map
		err := m.byName[bpfMapRecords].Lookup(index, &segment)
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			break
		} else if err != nil {
			return fmt.Errorf("open the label map: %w", err)
		}
		m.segments = append(m.segments, segment)
	}
	m.publishCapacity()
	if len(m.segments) == 0 {
		return m.addSegment()
	}
	return nil
}

func (m *Maps) publishCapacity() {
	var capacity uint64
	for _, segment := range m.segments {
		capacity += uint64(segment.MaxEntries())
	}
	atomic.StoreUint64(&m.shared.Settings.Capacity, capacity)
}

func (m *Maps) addSegment() error {
	size := m.sizes.Records - m.capacity()
	if index := len(m.segments); index < m.segmentSlots()-1 {
		size = min(size, segmentSizes[index])
	}
	segment, err := newSegment(m.byName[bpfMapRecords], m.segmentSpec, len(m.segments), size)
	if err != nil {
		return fmt.Errorf("create a label map of %d records: %w", size, err)
	}
	m.segments = append(m.segments, segment)
	defer m.publishCapacity() // once the new records can be charged for
	return m.openCharges()
}

func newSegment(outer *ebpf.Map, spec *ebpf.MapSpec, index, size int) (*ebpf.Map, error) {
	spec = spec.Copy()
	spec.MaxEntries = uint32(size)
	segment, err := ebpf.NewMap(spec)
	if err == nil {
		err = outer.Put(uint32(index), segment)
	}
	if err != nil {
		return nil, errors.Join(err, segment.Close())
	}
	return segment, nil
}

// recordLimit is the capacity that the segments can grow to.
func (m *Maps) recordLimit() int {
	return int(atomic.LoadInt64(&m.shares.Tables[bpfTableTABLE_RECORDS].Limit))
}

func (m *Maps) finalCapacity() int {
	if len(m.segments) == m.segmentSlots() {
		return m.capacity()
	}
	return max(m.sizes.Records, m.capacity())
}

// Reserve makes room for more records, well before the programs need it, since
// they cannot make it themselves. It fails with ErrFull.
func (m *Maps) Reserve(more int) error {
	wanted := m.recordCount() + more
	for wanted > m.capacity()/2 && m.capacity() < m.sizes.Records && len(m.segments) < m.segmentSlots() {
		if err := m.addSegment(); err != nil {
			return err
		}
	}
	if more > 0 && wanted+int(bpfLimitRECORD_RESERVE) > m.capacity() {
		return fmt.Errorf("%w: it holds %d records of %d, and this needs %d more; raise max_records and reboot",
			ErrFull, m.recordCount(), m.capacity(), more)
	}
	return nil
}

// Record returns the label in the record for key, if there is one.
func (m *Maps) Record(key Key) (labels.Label, bool, error) {
	for _, segment := range m.segments {
		var word uint32
		if err := segment.Lookup(&key, &word); !errors.Is(err, ebpf.ErrKeyNotExist) {
			return m.DecodeLabel(word), err == nil, err
		}
	}
	return labels.Label{}, false, nil
}

// PutRecord adds or replaces a record. Cached labels stay until Invalidate.
func (m *Maps) PutRecord(record Record) error {
	word, err := m.recordWord(record)
	if err != nil {
		return err
	}
	for {
		for _, segment := range m.segments {
			if err := m.rewrite(segment, &record.Key, word, ebpf.UpdateExist); !errors.Is(err, ebpf.ErrKeyNotExist) {
				return err
			}
		}
		// The programs may add it first, and then it has to be replaced after all.
		if err := m.insert(record.Key, word); !errors.Is(err, ebpf.ErrKeyExist) {
			return err
		}
	}
}

func (m *Maps) recordWord(record Record) (uint32, error) {
	if record.Key.IsWhole() {
		atomic.StoreUint32(&m.shared.Settings.OneLabelFilesystems, 1)
	}
	return m.EncodeLabel(record.Label)
}

func (m *Maps) insert(key Key, word uint32) error {
	for _, segment := range m.segments {
		err := m.marking(key, func() error { return addEntry(segment, &key, word) })
		if err == nil {
			atomic.AddUint64(&m.shared.Counters.Records, 1)
		}
		if !errors.Is(err, unix.E2BIG) {
			return err
		}
	}
	return ErrFull
}

// DeleteRecord removes the record for key, if there is one.
func (m *Maps) DeleteRecord(key Key) error {
	for _, segment := range m.segments {
		if err := segment.Delete(&key); err == nil {
			atomic.AddUint64(&m.shared.Counters.Records, ^uint64(0))
		} else if !errors.Is(err, ebpf.ErrKeyNotExist) {
			return err
		}
	}
	return m.dischargeRecord(key)
}

// EachRecord calls visit for every record.
func (m *Maps) EachRecord(visit func(Record)) error {
	for _, segment := range m.segments {
		if err := eachEntry(segment, func(key Key, word uint32) { visit(Record{key, m.DecodeLabel(word)}) }); err != nil {
			return err
		}
	}
	return nil
}

// eachEntry misses none that is there throughout.
func eachEntry(table *ebpf.Map, visit func(Key, uint32)) error {
	keys, words := make([]Key, 4096), make([]uint32, 4096)
	var cursor ebpf.MapBatchCursor
	for {
		n, err := table.BatchLookup(&cursor, keys, words, nil)
		for i := range n {
			visit(keys[i], words[i])
		}
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			return nil
		} else if err != nil {
			return fmt.Errorf("read the label map: %w", err)
		}
	}
}

// PutFilesystem tells the programs the join of a filesystem's labels, and the
// last btrfs transaction before it had any. They ignore the records of a
// durable filesystem that they have not been told of.
func (m *Maps) PutFilesystem(id FilesystemID, ceiling labels.Label, since uint64) error {
	word, err := m.EncodeLabel(ceiling)
	if err != nil {
		return err
	}
	filesystems := m.byName[bpfMapFilesystems]
	var entry bpfFilesystem
	if err := filesystems.Lookup(&id, &entry); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
		return err
	} else if err == nil && entry.Ceiling == word && entry.Since == since {
		return nil
	}
	entry.Ceiling, entry.Since = word, since
	if err := m.rewrite(filesystems, &id, &entry, ebpf.UpdateAny); errors.Is(err, unix.E2BIG) {
		return fmt.Errorf("no more than %d filesystems can hold labels", filesystems.MaxEntries())
	} else if err != nil {
		return err
	}
	return nil
}

// DrainJournal calls visit with the key of each record that the programs have
// added or removed. A prompt one may be stored before its filesystem is synced.
// It returns a count that grows whenever the journal has overflowed.
func (m *Maps) DrainJournal(visit func(key Key, prompt bool)) (overflows uint64, err error) {
	journal := m.byName[bpfMapJournal]
	for range journal.MaxEntries() {
		var entry bpfJournalEntry
		if err = journal.LookupAndDelete(nil, &entry); errors.Is(err, ebpf.ErrKeyNotExist) {
			break
		} else if err != nil {
			return 0, fmt.Errorf("read the journal of new labels: %w", err)
		}
		visit(entry.Key, entry.Prompt != 0)
	}
	return atomic.LoadUint64(&m.shared.Counters.JournalOverflows), nil
}
