package loader

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"

	"macagent/internal/maps"
)

// The filters have no link: package network attaches them to interfaces as those come. So they
// are pinned apart from the sets of programs, in which every release expects only links.
const filtersPrefix = "filters-"

func ourFilters() string { return filepath.Join(PinDir, filtersPrefix+maps.ProgramsID()) }

// Filters opens this binary's programs for interfaces, by name, and loads them if need be. A host
// with no peers and no classified containers never asks for them.
func Filters(m *maps.Maps) (map[string]*ebpf.Program, error) {
	if programs, err := pinnedFilters(); err == nil {
		return programs, nil
	}
	defer debug.FreeOSMemory()
	if err := loadFilters(m); err != nil {
		return nil, fmt.Errorf("load the programs that label packets: %w", err)
	}
	return pinnedFilters()
}

func pinnedFilters() (map[string]*ebpf.Program, error) {
	programs := map[string]*ebpf.Program{}
	for _, name := range maps.FilterNames {
		program, err := ebpf.LoadPinnedProgram(filepath.Join(ourFilters(), name), nil)
		if err != nil {
			for _, opened := range programs {
				_ = opened.Close()
			}
			return nil, fmt.Errorf("open %s: %w", name, err)
		}
		programs[name] = program
	}
	return programs, nil
}

// takeFilters moves them out of the spec.
func takeFilters(spec *ebpf.CollectionSpec) map[string]*ebpf.ProgramSpec {
	filters := map[string]*ebpf.ProgramSpec{}
	for _, name := range maps.FilterNames {
		filters[name] = spec.Programs[name]
		delete(spec.Programs, name)
	}
	return filters
}

func loadFilters(m *maps.Maps) error {
	spec, err := maps.Spec()
	if err != nil {
		return err
	}
	for name, pinned := range m.All() {
		spec.Maps[name].MaxEntries = pinned.MaxEntries()
	}
	collection, err := (&Loader{Maps: m, spec: spec, types: btf.NewCache()}).load(takeFilters(spec))
	if err != nil {
		return err
	}
	defer collection.Close()
	err = errors.Join(unpinFilters(), os.Mkdir(ourFilters(), 0o700))
	for name, program := range collection.Programs {
		err = errors.Join(err, program.Pin(filepath.Join(ourFilters(), name)))
	}
	return err
}

// unpinFilters leaves them on their interfaces.
func unpinFilters() error {
	dirs, err := filepath.Glob(filepath.Join(PinDir, filtersPrefix+"*"))
	for _, dir := range dirs {
		err = errors.Join(err, os.RemoveAll(dir))
	}
	return err
}
