package maps

import (
	"errors"
	"sync/atomic"

	"github.com/cilium/ebpf"

	"macagent/internal/abi"
)

// Closed is the kind of a disk that carries labels which this host has not adopted.
const Closed = Kind(bpfFsKindFS_CLOSED)

// ErrDiskClosed is the answer to any use of a [Closed] disk.
var ErrDiskClosed = errors.New("it is closed, since its disk carries labels that this host does not know: `macagent adopt` restores them and opens it")

// InspectTop is Inspect for the top directory of the descriptor's filesystem.
func (m *Maps) InspectTop(fd int) (Object, error) { return m.inspect(fd, abi.QueryTop) }

// ForgetFilesystem undoes PutFilesystem, which closes a marked disk.
func (m *Maps) ForgetFilesystem(id FilesystemID) error {
	defer m.Invalidate()
	if err := m.byName[bpfMapFilesystems].Delete(&id); !errors.Is(err, ebpf.ErrKeyNotExist) {
		return err
	}
	return nil
}

// IsMounted reports whether the programs have seen a labelled filesystem in use
// since it was last unmounted.
func (m *Maps) IsMounted(id FilesystemID) bool {
	var entry bpfFilesystem
	return m.byName[bpfMapFilesystems].Lookup(&id, &entry) == nil && entry.Sb != 0
}

// Carrying says which unmounts wait for the agent.
type Carrying uint64

// The states of the agent.
const (
	CarryingOff  Carrying = 0                // none
	CarryingIdle Carrying = abi.CarryingIdle // those of labelled disks
	CarryingBusy Carrying = abi.CarryingBusy // all, since it may hold any open
)

// SetCarrying tells the programs the agent's state.
func (m *Maps) SetCarrying(state Carrying) {
	atomic.StoreUint64(&m.shared.Settings.Carrying, uint64(state))
}
