package maps

import "github.com/cilium/ebpf"

// EventRing returns the ring buffer that the programs report to.
func (m *Maps) EventRing() *ebpf.Map { return m.byName[bpfMapEvents] }
