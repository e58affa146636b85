// Package maps gives typed access to the BPF maps and to the calls that the
// programs answer. It is the one place in Go that knows their layout.
package maps

//go:generate go tool bpf2go -cc clang-19 -strip llvm-strip-19 -target bpfel -no-global-types -type engine_state -type engines_flag -type verdict -type filter -type filter_bits -type place -type place_key -type unit_key -type keeper -type task_name -type shared_memory -type filesystem -type journal_entry -type store_request -type caller -type object_key -type fs_id -type query -type module_layout -type event -type event_type -type network_state -type peer -type peer_key -type format -type fault -type side -type object_kind -type word -type flag -type privilege -type fs_kind -type guard -type call -type differ -type limit -type shares -type charge -type table -type scope -type note_topic bpf ../../bpf/macagent.c -- -I../../bpf -mcpu=v3 -Wall -Werror -fdebug-compilation-dir=.

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/cespare/xxhash/v2"
	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
	"golang.org/x/sys/unix"

	"macagent/internal/labels"
)

// LayoutVersion names the layout of the pinned maps. Programs of two versions
// cannot share maps.
const LayoutVersion = 1

// The data sections that hold struct shared_memory, shares, filter, filter_bits and network_state.
const (
	sharedMap  = ".bss"
	sharesMap  = ".data.holdings"
	filterMap  = ".data.filter"
	filter2Map = ".data.filter2"
	networkMap = ".data.network"
)

// sectionPins names the pins of those, since bpffs refuses names with a dot.
var sectionPins = map[string]string{
	sharedMap: "shared", sharesMap: "holdings", filterMap: "filter", filter2Map: "filter2", networkMap: "network",
}

// Maps is the open set of pinned maps. Its methods may be called concurrently,
// except that changes to records and labels come from one goroutine at a time.
type Maps struct {
	byName  map[string]*ebpf.Map
	shared  *bpfSharedMemory
	network *bpfNetworkState

	addressesSet bool

	segmentSpec *ebpf.MapSpec
	segments    []*ebpf.Map
	sizes       Sizes

	shares       *bpfShares
	refusalsSeen atomic.Uint64
	chargeMu     sync.Mutex
	chargeSpec   *ebpf.MapSpec
	charges      []*ebpf.Map

	filter         *bpfFilter
	filter2        *bpfFilterBits
	filterMu       sync.Mutex
	marksWhenBuilt uint64

	classMu  sync.Mutex
	classIDs map[labels.Classification]uint32
	// classified is set once a label or subject has a classification.
	classified, armed bool

	rewriteMu   sync.Mutex
	epochMu     sync.Mutex
	layoutMu    sync.Mutex
	probeMu     sync.Mutex
	slots       chan int
	unlearnable map[string]error
	types       *btf.Cache
}

// Spec returns the embedded programs and map definitions.
func Spec() (*ebpf.CollectionSpec, error) { return loadBpf() }

// ProgramsID identifies the embedded programs.
func ProgramsID() string { return programsID() }

var programsID = sync.OnceValue(func() string { return fmt.Sprintf("%016x", xxhash.Sum64(_BpfBytes)) })

// Open opens the maps pinned in dir, creating and pinning any that are missing.
// One that is pinned keeps its size, which Open gives to spec.
func Open(dir string, spec *ebpf.CollectionSpec, sizes Sizes) (*Maps, error) {
	sizes, err := sizes.ForThisHost()
	if err != nil {
		return nil, err
	}
	for name, entries := range sizes.entries() {
		spec.Maps[name].MaxEntries = entries
	}
	m := &Maps{
		byName:      map[string]*ebpf.Map{},
		segmentSpec: spec.Maps[bpfMapRecords].InnerMap,
		chargeSpec:  spec.Maps[bpfMapCharges].InnerMap,
		sizes:       sizes,
		unlearnable: map[string]error{},
	}
	if err := m.open(dir, spec); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

func (m *Maps) open(dir string, spec *ebpf.CollectionSpec) error {
	for name, definition := range spec.Maps {
		pin := name
		if sectionPins[name] != "" {
			pin = sectionPins[name]
			definition = definition.Copy()
			definition.Flags |= unix.BPF_F_MMAPABLE
		} else if name[0] == '.' {
			continue // constants, private to each set of programs
		}
		opened, err := openPinned(filepath.Join(dir, pin), definition)
		if err != nil {
			return fmt.Errorf("map %s: %w", pin, err)
		}
		m.byName[name] = opened
		spec.Maps[name].MaxEntries = opened.MaxEntries()
	}

	var sharedErr, sharesErr, filterErr, filter2Err, networkErr error
	m.shared, sharedErr = inMemory[bpfSharedMemory](m.byName[sharedMap])
	m.shares, sharesErr = inMemory[bpfShares](m.byName[sharesMap])
	m.filter, filterErr = inMemory[bpfFilter](m.byName[filterMap])
	m.filter2, filter2Err = inMemory[bpfFilterBits](m.byName[filter2Map])
	m.network, networkErr = inMemory[bpfNetworkState](m.byName[networkMap])
	if err := errors.Join(sharedErr, sharesErr, filterErr, filter2Err, networkErr); err != nil {
		return fmt.Errorf("map the programs' settings: %w", err)
	}

	m.slots = make(chan int, len(m.shared.Queries))
	for slot := range cap(m.slots) {
		m.slots <- slot
	}
	m.indexClasses()
	if err := m.openSegments(); err != nil {
		return err
	}
	return m.openShares()
}

func inMemory[T any](section *ebpf.Map) (*T, error) {
	memory, err := unix.Mmap(section.FD(), 0, int(unsafe.Sizeof(*new(T))), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	return (*T)(unsafe.Pointer(unsafe.SliceData(memory))), err
}

func openPinned(path string, definition *ebpf.MapSpec) (*ebpf.Map, error) {
	opened, err := ebpf.LoadPinnedMap(path, nil)
	if err == nil {
		resized := definition.Copy() // how many entries a map holds is no part of the layout
		resized.MaxEntries = opened.MaxEntries()
		err = resized.Compatible(opened)
	} else if errors.Is(err, os.ErrNotExist) {
		if opened, err = ebpf.NewMap(definition); err == nil {
			err = opened.Pin(path)
		}
	}
	if err != nil {
		return nil, errors.Join(err, opened.Close())
	}
	return opened, nil
}

// All returns the maps by name, for loading programs against them.
func (m *Maps) All() map[string]*ebpf.Map { return m.byName }

// Close releases the agent's hold on the maps; the pins keep them alive. The
// settings stay mapped until the process ends, so a late reader cannot fault.
func (m *Maps) Close() error {
	var errs []error
	for _, opened := range m.byName {
		errs = append(errs, opened.Close())
	}
	for _, segment := range slices.Concat(m.segments, m.chargeSegments()) {
		errs = append(errs, segment.Close())
	}
	return errors.Join(errs...)
}

// Stats is how full the maps are and what has gone wrong in the kernel.
type Stats struct {
	// Records counts objects that hold a label of their own.
	Records, MaxRecords int
	// Classes counts the distinct classifications used since the first load.
	Classes int
	// Failures counts denials for want of memory, room or knowledge.
	Failures uint64
	// Refusals counts the times that a subject was refused room in a table.
	Refusals uint64
}

// Stats reads the counters.
func (m *Maps) Stats() Stats {
	return Stats{
		Records:    m.recordCount(),
		MaxRecords: m.recordLimit(),
		Classes:    int(atomic.LoadUint32(&m.shared.Settings.Classes)),
		Failures:   atomic.LoadUint64(&m.shared.Counters.Failures),
		Refusals:   atomic.LoadUint64(&m.shares.Refusals),
	}
}

// SmallestCached is the least size of a kernel object whose label can be cached
// by its address.
const SmallestCached = 1 << bpfLimitCACHE_GRAIN
