package maps

import (
	"errors"
	"fmt"
	"maps"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"macagent/internal/labels"
)

// PlaceKind says what a service, and the programs that look after it, may do at a place.
type PlaceKind uint32

// The kinds of place.
const (
	ServiceTree  = PlaceKind(bpfPlacePLACE_TREE)
	LogTree      = PlaceKind(bpfPlacePLACE_LOG_TREE)
	ServiceFile  = PlaceKind(bpfPlacePLACE_FILE)
	PIDFile      = PlaceKind(bpfPlacePLACE_PID_FILE)
	LogFile      = PlaceKind(bpfPlacePLACE_LOG_FILE)
	LentDir      = PlaceKind(bpfPlacePLACE_LENT)          // is not the service's, but has a file that is
	LentForLogs  = PlaceKind(bpfPlacePLACE_LENT_FOR_LOGS) // the same, and the file is a log
	NotifySocket = PlaceKind(bpfPlacePLACE_NOTIFY)

	ContainerRoot = PlaceKind(bpfPlacePLACE_CONTAINER_ROOT) // an upper layer
	ContainerTree = PlaceKind(bpfPlacePLACE_CONTAINER_TREE)
	ContainerLog  = PlaceKind(bpfPlacePLACE_CONTAINER_LOG) // a long name stands for all that begin alike
)

// The lengths of the longest names. The programs cut any longer one to one byte more.
const (
	MaxPlaceName = int(bpfLimitPLACE_NAME_SIZE) - 2
	MaxUnitName  = int(bpfLimitUNIT_NAME_SIZE) - 2
)

// Place is a directory or, with a name, one of its entries.
type Place struct {
	Kind      PlaceKind
	Directory Key
	Name      string
	Label     labels.Label // the service's
}

// Keeper is a kind of program that looks after services' files from the system label.
type Keeper uint32

// The keepers.
const (
	KeeperOfUnits    = Keeper(bpfKeeperKEEPER_OF_UNITS)
	KeeperOfPackages = Keeper(bpfKeeperKEEPER_OF_PACKAGES)
	KeeperOfLogs     = Keeper(bpfKeeperKEEPER_OF_LOGS)

	KeeperOfContainers = Keeper(bpfKeeperKEEPER_OF_CONTAINERS)
)

// SetKeepers replaces the keepers, which are known by the names of their processes.
func (m *Maps) SetKeepers(keepers map[string]Keeper) error {
	entries := map[bpfTaskName]uint32{}
	for name, keeper := range keepers {
		var key bpfTaskName
		copy(key.Text[:len(key.Text)-1], name) // as the kernel cuts it
		entries[key] = uint32(keeper)
	}
	return replaceAll(m, bpfMapKeepers, entries, func(uint32) bool { return true })
}

// SetPlaces replaces the places of all services.
func (m *Maps) SetPlaces(places []Place) error {
	return m.setPlaces(places, func(word uint32) bool { return PlaceKind(word) < ContainerRoot })
}

// SetContainerPlaces replaces the places of all containers. A new upper layer
// takes effect with the next Invalidate.
func (m *Maps) SetContainerPlaces(places []Place) error {
	return m.setPlaces(places, func(word uint32) bool { return PlaceKind(word) >= ContainerRoot })
}

func (m *Maps) setPlaces(places []Place, replaced func(word uint32) bool) error {
	entries := map[bpfPlaceKey]uint32{}
	for _, place := range places {
		if len(place.Name) > MaxPlaceName && place.Kind != ContainerLog {
			return fmt.Errorf("the name %s is longer than %d bytes", place.Name, MaxPlaceName)
		}
		if place.Kind == LentForLogs {
			place.Label.Integrity = 0 // looked up by a log's classification
		}
		word, err := m.encode(place.Label, 0)
		if err != nil {
			return err
		}
		word |= uint32(place.Kind)
		key := bpfPlaceKey{Directory: place.Directory}
		copy(key.Name[:MaxPlaceName+1], place.Name)
		if place.Kind == LentDir || place.Kind == LentForLogs {
			key.LentTo = word
		}
		entries[key] = word
	}
	return replaceAll(m, bpfMapPlaces, entries, replaced)
}

// Cgroup is the cgroup with an id or, with a name, whichever has that name in it.
type Cgroup struct {
	ID   uint64
	Name string
}

func (m *Maps) entryOf(cgroup Cgroup) (table *ebpf.Map, key any) {
	if cgroup.Name == "" {
		return m.byName[bpfMapServices], &cgroup.ID
	}
	unit := &bpfUnitKey{Slice: cgroup.ID}
	copy(unit.Name[:MaxUnitName], cgroup.Name)
	return m.byName[bpfMapNamedUnits], unit
}

// BindCgroup makes the system subject become another when it executes a
// program in the cgroup, or in one directly below.
func (m *Maps) BindCgroup(cgroup Cgroup, subject labels.Subject) error {
	word, err := m.EncodeSubject(subject)
	if err != nil {
		return err
	}
	atomic.OrUint32(&m.shared.Settings.LabelsDiffer, differLabels)
	table, key := m.entryOf(cgroup)
	if err = m.rewrite(table, key, word, ebpf.UpdateAny); errors.Is(err, unix.E2BIG) {
		return fmt.Errorf("%d labelled services are running, which is the limit", table.MaxEntries())
	}
	return err
}

// ExemptCgroup keeps a name that is bound from applying to the cgroup that has
// it now. It does nothing to one that is bound.
func (m *Maps) ExemptCgroup(id uint64) error {
	err := addEntry(m.byName[bpfMapServices], &id, atomic.LoadUint32(&m.shared.Settings.System))
	if errors.Is(err, ebpf.ErrKeyExist) {
		return nil
	}
	return err
}

// UnbindCgroup undoes BindCgroup.
func (m *Maps) UnbindCgroup(cgroup Cgroup) error {
	table, key := m.entryOf(cgroup)
	return table.Delete(key)
}

// BoundCgroups returns what this agent and earlier ones have bound.
func (m *Maps) BoundCgroups() (map[Cgroup]labels.Subject, error) {
	byID, idErr := readAll[uint64](m.byName[bpfMapServices])
	byName, nameErr := readAll[bpfUnitKey](m.byName[bpfMapNamedUnits])
	bound := map[Cgroup]labels.Subject{}
	for id, word := range byID {
		bound[Cgroup{ID: id}] = m.DecodeSubject(word)
	}
	for key, word := range byName {
		bound[Cgroup{key.Slice, unix.ByteSliceToString(key.Name[:])}] = m.DecodeSubject(word)
	}
	return bound, errors.Join(idErr, nameErr)
}

func readAll[K comparable](table *ebpf.Map) (map[K]uint32, error) {
	entries := map[K]uint32{}
	var key K
	var value uint32
	cursor := table.Iterate()
	for cursor.Next(&key, &value) {
		entries[key] = value
	}
	return entries, cursor.Err()
}

// replaceAll puts entries in the place of those that replaced picks. It never
// touches one that stays as it is.
func replaceAll[K comparable](m *Maps, name string, entries map[K]uint32, replaced func(uint32) bool) error {
	table := m.byName[name]
	old, err := readAll[K](table)
	others := len(old)
	maps.DeleteFunc(old, func(_ K, value uint32) bool { return !replaced(value) })
	if others -= len(old); others+len(entries) > int(table.MaxEntries()) {
		return fmt.Errorf("the table of %s holds %d entries: %w", name, table.MaxEntries(), unix.ENOSPC)
	}
	for key := range old {
		if _, stays := entries[key]; !stays {
			err = errors.Join(err, table.Delete(&key))
		}
	}
	for key, value := range entries {
		if was, found := old[key]; !found || was != value {
			err = errors.Join(err, m.rewrite(table, &key, value, ebpf.UpdateAny))
		}
	}
	return err
}
