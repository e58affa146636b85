package maps

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// chargeSegments is safe to use while the records grow.
func (m *Maps) chargeSegments() []*ebpf.Map {
	m.chargeMu.Lock()
	defer m.chargeMu.Unlock()
	return m.charges
}

// openCharges gives each segment of records one of charges. The first also has
// room for those of the other tables.
func (m *Maps) openCharges() error {
	m.chargeMu.Lock()
	defer m.chargeMu.Unlock()
	for index := len(m.charges); index < len(m.segments); index++ {
		var segment *ebpf.Map
		err := m.byName[bpfMapCharges].Lookup(uint32(index), &segment)
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			size := int(m.segments[index].MaxEntries())
			if index == 0 {
				size += m.maxEntries(bpfMapTasks) + m.maxEntries(bpfMapNotes)/2 + m.maxEntries(bpfMapOwners)
			}
			segment, err = newSegment(m.byName[bpfMapCharges], m.chargeSpec, index, size)
		}
		if err != nil {
			return fmt.Errorf("open the map of charges: %w", err)
		}
		m.charges = append(m.charges, segment)
	}
	return nil
}

// countCharge is the twin of count_charge in bpf/label/share.h.
func (m *Maps) countCharge(charge bpfCharge, by int32) {
	for _, index := range charge.Holders {
		atomic.AddInt32(&m.shares.Holders[index].Held[charge.Table], by)
	}
	atomic.AddInt64(&m.shares.Tables[charge.Table].Charged, int64(by))
}

// ChargedRecords counts the records that some account is charged for.
func (m *Maps) ChargedRecords() int {
	return int(atomic.LoadInt64(&m.shares.Tables[bpfTableTABLE_RECORDS].Charged))
}

func (m *Maps) dischargeRecord(key Key) error {
	if m.ChargedRecords() == 0 {
		return nil
	}
	for _, segment := range m.chargeSegments() {
		var charge bpfCharge
		if err := segment.LookupAndDelete(&key, &charge); err == nil {
			m.countCharge(charge, -1)
		} else if !errors.Is(err, ebpf.ErrKeyNotExist) {
			return err
		}
	}
	return nil
}

// EachDurableCharge calls visit for each record that outlasts a reboot and that
// an account is charged for.
func (m *Maps) EachDurableCharge(visit func(Key, Account) error) error {
	keys, charges := make([]Key, 4096), make([]bpfCharge, 4096)
	for _, segment := range m.chargeSegments() {
		var cursor ebpf.MapBatchCursor
		for more := true; more; {
			n, err := segment.BatchLookup(&cursor, keys, charges, nil)
			if more = err == nil; !more && !errors.Is(err, ebpf.ErrKeyNotExist) {
				return fmt.Errorf("read the map of charges: %w", err)
			}
			for i, key := range keys[:n] {
				who := atomic.LoadUint64(&m.shares.Holders[charges[i].Holders[bpfScopeSCOPE_ACCOUNT]].Who)
				if !key.IsDurable() || !isAccount(who) {
					continue
				}
				if err := visit(key, m.account(who)); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// ChargeRecord charges an account for a record, if it exists and has no charge.
func (m *Maps) ChargeRecord(key Key, account Account) error {
	if _, exists, err := m.Record(key); err != nil || !exists {
		return err
	}
	word, err := m.EncodeLabel(account.Label)
	if err != nil {
		return err
	}
	charge := bpfCharge{Table: uint8(bpfTableTABLE_RECORDS)}
	for scope := range bpfScopeSCOPES {
		charge.Holders[scope] = m.holderOf(who(scope, account.UID, word))
	}
	for _, segment := range m.chargeSegments() {
		switch err := addEntry(segment, &key, &charge); {
		case err == nil:
			m.countCharge(charge, 1)
			return nil
		case errors.Is(err, ebpf.ErrKeyExist):
			return nil
		case !errors.Is(err, unix.E2BIG):
			return err
		}
	}
	return ErrFull
}

// CountInherited counts the threads and objects that an earlier release made and
// charged to nobody, so that the room they take is not promised again. It reports
// whether there are any.
func (m *Maps) CountInherited() (some bool) {
	for table, name := range map[bpfTable]string{bpfTableTABLE_THREADS: bpfMapTasks, bpfTableTABLE_OBJECTS: bpfMapNotes} {
		var inherited int64
		eachKey(m.byName[name], func(key []byte) {
			at := binary.NativeEndian.Uint64(key)
			if topic := bpfNoteTopic(at % 8); topic <= bpfNoteTopicNOTE_STREAM && !m.isCharged(at, table) {
				inherited++
			}
		})
		atomic.StoreInt64(&m.shares.Tables[table].Inherited, inherited)
		some = some || inherited > 0
	}
	return some
}

// isCharged looks under the key that charge_key in bpf/label/share.h makes.
func (m *Maps) isCharged(at uint64, table bpfTable) bool {
	var charge bpfCharge
	for _, segment := range m.chargeSegments() {
		if segment.Lookup(&Key{Subvolume: at, Generation: uint32(table) + 1}, &charge) == nil {
			return true
		}
	}
	return false
}
