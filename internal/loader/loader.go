// Package loader probes the kernel, and loads, attaches, pins, upgrades and
// unloads the BPF programs. Pinned programs keep enforcing with no agent.
package loader

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"macagent/internal/maps"
)

// Loader holds the maps between opening them and attaching programs to them.
type Loader struct {
	// Maps can be filled before Attach, so that labels hold from the first access.
	Maps *maps.Maps
	// Warnings say what about this kernel the administrator should know.
	Warnings []string

	spec  *ebpf.CollectionSpec
	types *btf.Cache
	// fitted is set once spec has only the programs for this kernel.
	fitted bool
}

// Outcome says what Attach found.
type Outcome int

// The outcomes.
const (
	FirstLoad Outcome = iota // there were no programs
	Resumed                  // these very programs were enforcing already
	Upgraded                 // other programs were, and have been replaced
)

// Probe returns an error that names each thing the host lacks, and its fix.
func Probe() (*Loader, error) {
	l := &Loader{types: btf.NewCache()}
	checks := l.checks(l.Attached() != nil) // programs that are running fit the kernel
	if err := failed(checks); err != nil {
		return nil, fmt.Errorf("this host cannot enforce: %w", err)
	}
	l.Warnings = warnings(checks)
	return l, nil
}

// OpenMaps opens the pinned maps, or creates them, mounting bpffs if needed.
func (l *Loader) OpenMaps(sizes maps.Sizes) error {
	dir, err := mapsDir()
	if err != nil {
		return err
	}
	if l.Maps, err = maps.Open(dir, l.spec, sizes); err == nil {
		l.Maps.LendTypes(l.types)
	}
	return err
}

// Attach makes this binary's programs the enforcing ones. Any others go only
// once all of these are attached and pinned, so there is no gap, and a failure
// leaves the old ones as they were.
func (l *Loader) Attach() (Outcome, error) {
	defer func() { l.spec, l.types = nil, nil }() // tens of megabytes
	defer l.Maps.LendTypes(nil)
	sets, err := programSets()
	if err != nil {
		return 0, err
	}
	outcome := Resumed
	ours, _ := ourPrograms()
	takeFilters(l.spec)
	if l.Attached() != nil {
		outcome = FirstLoad
		if len(sets) > 0 {
			outcome = Upgraded
		}
		staged, pins, err := l.stage()
		if err != nil {
			return 0, err
		}
		ours = programsDir(pins)
		if err := removePrograms(ours); err != nil {
			return 0, err
		}
		if err := os.Rename(staged, ours); err != nil {
			return 0, err
		}
	}
	for _, set := range sets {
		if set != ours {
			if err := removePrograms(set); err != nil {
				return 0, err
			}
		}
	}
	return outcome, nil
}

// stage loads and attaches the programs, and pins their links in a new directory.
func (l *Loader) stage() (_ string, pins int, err error) {
	if !l.fitted {
		return "", 0, errors.New("the programs were detached while the agent was starting: start it again")
	}
	parts, err := splitCommon(l.spec)
	if err != nil {
		return "", 0, err
	}
	common := l.loadCommon(parts)
	defer common.Close()
	if common == nil {
		parts = split{programs: l.spec.Programs}
	}
	collection, err := l.load(parts.programs)
	if err != nil {
		return "", 0, err
	}
	defer collection.Close()

	// Until a link is pinned, closing it detaches it, as does the agent's death.
	links := map[string]link.Link{}
	defer func() {
		for _, attached := range links {
			err = errors.Join(err, attached.Close())
		}
	}()
	for _, name := range parts.callers {
		attached, err := link.AttachFreplace(collection.Programs[name], commonName, common)
		if err != nil {
			return "", 0, fmt.Errorf("attach the common code to %s: %w", name, err)
		}
		links[commonName+"-"+name] = attached
	}
	// These go first, in order, since each hands what it finds to a later one: see bpf/net/client.h.
	first := append([]string{"before_security_skb_classify_flow"}, networkPrograms...)
	names := slices.Clone(first)
	for name := range collection.Programs {
		if !slices.Contains(first, name) {
			names = append(names, name)
		}
	}
	for _, name := range names {
		attached, err := attach(collection.Programs[name], l.spec.Programs[name])
		if errors.Is(err, ebpf.ErrNotSupported) || errors.Is(err, unix.EOPNOTSUPP) {
			return "", 0, fmt.Errorf("the kernel cannot attach %s: %w; to fix it, %s", name, err, newerKernel)
		} else if err != nil {
			return "", 0, fmt.Errorf("attach %s: %w", name, err)
		}
		links[name] = attached
	}

	staged, err := os.MkdirTemp(PinDir, programsPrefix+"staged-")
	if err != nil {
		return "", 0, err
	}
	for name, attached := range links {
		if err := attached.Pin(filepath.Join(staged, name)); err != nil {
			return "", 0, errors.Join(fmt.Errorf("pin %s: %w", name, err), os.RemoveAll(staged))
		}
	}
	return staged, len(links), nil
}

func (l *Loader) load(programs map[string]*ebpf.ProgramSpec) (*ebpf.Collection, error) {
	kernel, err := l.types.Kernel()
	if err != nil {
		return nil, err
	}
	form, err := peekFormFor(kernel)
	if err != nil {
		return nil, err
	}
	spec := *l.spec
	spec.Programs = map[string]*ebpf.ProgramSpec{}
	for name, program := range programs {
		fitted := *program
		if fitted.Instructions, err = rewritePeeks(program.Instructions, form); err != nil {
			return nil, fmt.Errorf("program %s: %w", name, err)
		}
		spec.Programs[name] = &fitted
	}
	dropSourceLines(&spec)
	collection, err := ebpf.NewCollectionWithOptions(&spec, ebpf.CollectionOptions{
		MapReplacements: l.Maps.All(), Cache: l.types,
		Programs: ebpf.ProgramOptions{KernelTypes: kernel}, // or those of every module are read too
	})
	if err != nil {
		return nil, fmt.Errorf("the kernel refused the programs: %w", err)
	}
	return collection, nil
}

// dropSourceLines saves the kernel a copy of the shared code's text for every
// program. To see the verifier quote the source, skip this.
func dropSourceLines(spec *ebpf.CollectionSpec) {
	for _, program := range spec.Programs {
		for i, instruction := range program.Instructions {
			if name := instruction.Symbol(); name != "" { // the kernel wants a line for each function
				program.Instructions[i] = instruction.WithSource(asm.Comment(name))
			} else if instruction.Source() != nil {
				program.Instructions[i] = instruction.WithSource(nil)
			}
		}
	}
}

func attach(program *ebpf.Program, spec *ebpf.ProgramSpec) (link.Link, error) {
	if spec.Type == ebpf.LSM {
		return link.AttachLSM(link.LSMOptions{Program: program})
	}
	if spec.Type == ebpf.Tracing {
		return link.AttachTracing(link.TracingOptions{Program: program})
	}
	// Anything else guards the network, from the root of the cgroup tree.
	root, err := openRootCgroup()
	if err != nil {
		return nil, err
	}
	defer unix.Close(root)
	return link.AttachCgroup(link.CgroupOptions{
		Path: fmt.Sprintf("/proc/self/fd/%d", root), Attach: spec.AttachType, Program: program,
	})
}
