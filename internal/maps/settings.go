package maps

import (
	"fmt"
	"sync/atomic"

	"macagent/internal/abi"
	"macagent/internal/labels"
)

// Configure gives new maps the host's High and system label. The labels of
// running processes depend on both, so maps in use refuse other values.
func (m *Maps) Configure(high labels.Integrity, system labels.Label) error {
	settings := &m.shared.Settings
	kernel := uint32(high) << bpfWordINTEGRITY_SHIFT
	if settings.Kernel != 0 {
		running := m.DecodeSubject(settings.System).Label
		if settings.Kernel != kernel || running != system {
			return fmt.Errorf("the loaded programs have max_integrity %d and system_label %s, the configuration has %d and %s: "+
				"restore the old values, or apply the new ones with a reboot or after `macagent unload`",
				m.High(), running, high, system)
		}
		return nil
	}
	word, err := m.EncodeSubject(labels.Subject{Label: system, Privileges: labels.Chmac | labels.Setmac | labels.Sig})
	if err != nil {
		return err
	}
	atomic.StoreUint32(&settings.System, word|uint32(bpfPrivilegePRIV_SYSTEM))
	m.Invalidate()
	atomic.StoreUint32(&settings.Kernel, kernel)
	return nil
}

// High returns the integrity that the programs take for High.
func (m *Maps) High() labels.Integrity {
	return m.DecodeLabel(atomic.LoadUint32(&m.shared.Settings.Kernel)).Integrity
}

// Arm starts enforcement, once the programs are attached and the agent is
// exempt from them. Until a classification or a confined subject appears,
// nothing can be denied, and the hooks go on leaving early.
func (m *Maps) Arm() {
	m.classMu.Lock()
	defer m.classMu.Unlock()
	m.armed = true
	m.Invalidate()
	settings := &m.shared.Settings
	if m.classified || settings.System&uint32(bpfWordLABEL_MASK) != settings.Kernel {
		atomic.OrUint32(&settings.LabelsDiffer, differLabels)
	}
}

// Disarm ends every check at once, ahead of the programs' removal.
func (m *Maps) Disarm() {
	m.classMu.Lock()
	defer m.classMu.Unlock()
	m.armed = false
	atomic.StoreUint32(&m.shared.Settings.LabelsDiffer, 0)
}

// Reasons for the hooks not to leave early.
const (
	differLabels = uint32(bpfDifferDIFFER_LABELS)
	differProbe  = uint32(bpfDifferDIFFER_PROBE)
)

// Permissive reports whether denials are only reported.
func (m *Maps) Permissive() bool { return atomic.LoadUint32(&m.shared.Settings.Permissive) != 0 }

// SetPermissive switches between reporting denials and enforcing them.
func (m *Maps) SetPermissive(permissive bool) {
	var value uint32
	if permissive {
		value = 1
	}
	atomic.StoreUint32(&m.shared.Settings.Permissive, value)
}

// Invalidate makes the programs forget every cached label.
func (m *Maps) Invalidate() {
	m.epochMu.Lock()
	defer m.epochMu.Unlock()
	const cycle = 1 << bpfLimitEPOCH_BITS
	old := atomic.LoadUint32(&m.shared.Settings.Epoch)
	epoch := old + 1
	if epoch%(cycle/2) == 0 {
		for i := range m.shared.Cache {
			atomic.StoreUint64(&m.shared.Cache[i], 0)
		}
	}
	if epoch%cycle == 0 {
		epoch++
	}
	atomic.CompareAndSwapUint32(&m.shared.Settings.Epoch, old, epoch) // if the programs have moved it on, that will do
}

// Database returns the identity of the database that the records follow, or 0.
func (m *Maps) Database() uint64 { return atomic.LoadUint64(&m.shared.Settings.Database) }

// SetDatabase notes that the records hold all that the database with this
// identity does. Zero says that they may not.
func (m *Maps) SetDatabase(id uint64) { atomic.StoreUint64(&m.shared.Settings.Database, id) }

// Watch makes the programs record the label of whatever is renamed or linked on
// the filesystems of moved, and of whatever is created in the directories, so
// that nothing slips past a walk. Watch(nil, nil) ends it.
func (m *Maps) Watch(moved, directories []Object) {
	var sb, directory uint64
	for _, object := range moved {
		sb = watch(sb, object.superblock)
	}
	for _, object := range directories {
		directory = watch(directory, object.inode)
	}
	atomic.StoreUint64(&m.shared.Settings.WatchedSb, sb)
	atomic.StoreUint64(&m.shared.Settings.WatchedDir, directory)
}

func watch(watched, address uint64) uint64 {
	if watched == 0 || watched == address {
		return address
	}
	return abi.WatchAll
}

// WatchedMoves counts the renames and links that a Watch has caught.
func (m *Maps) WatchedMoves() uint64 { return atomic.LoadUint64(&m.shared.Counters.WatchedMoves) }
