package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
	"github.com/cilium/ebpf/link"

	"macagent/internal/maps"
)

// floorLinks keeps the links from the garbage collector, which would detach them.
var floorLinks = map[string]link.Link{}

// attachFloor attaches a program that only returns to each hook of macagent's object that the
// kernel has. What the kernel alone spends on that is the floor of a first start.
func attachFloor() (int, error) {
	spec, err := maps.Spec()
	if err != nil {
		return 0, err
	}
	types := btf.NewCache()
	kernel, err := types.Kernel()
	if err != nil {
		return 0, err
	}
	empty := &ebpf.CollectionSpec{Programs: map[string]*ebpf.ProgramSpec{}}
	for name, program := range spec.Programs {
		var allow int32
		switch program.Type {
		case ebpf.LSM, ebpf.Tracing:
			target := program.AttachTo
			if program.Type == ebpf.LSM {
				target = "bpf_lsm_" + target
			}
			var function *btf.Func
			if errors.Is(kernel.TypeByName(target, &function), btf.ErrNotFound) {
				continue
			}
			role, _, _ := strings.Cut(name, "_")
			name = role + "_" + program.AttachTo // of a program's variants, the agent attaches one
		case ebpf.SchedCLS:
			continue // attached only where there are peers or containers
		default:
			allow = 1
		}
		program.Instructions = asm.Instructions{asm.Mov.Imm(asm.R0, allow), asm.Return()}
		empty.Programs[name] = program
	}
	before := busy()
	loaded, err := ebpf.NewCollectionWithOptions(empty, ebpf.CollectionOptions{Cache: types})
	if err != nil {
		return 0, err
	}
	defer loaded.Close()
	for name, program := range loaded.Programs {
		switch program.Type() {
		case ebpf.LSM:
			floorLinks[name], err = link.AttachLSM(link.LSMOptions{Program: program})
		case ebpf.Tracing:
			floorLinks[name], err = link.AttachTracing(link.TracingOptions{Program: program})
		default:
			floorLinks[name], err = link.AttachCgroup(link.CgroupOptions{
				Path: "/sys/fs/cgroup", Attach: empty.Programs[name].AttachType, Program: program,
			})
		}
		if err != nil {
			return 0, fmt.Errorf("attach an empty program to %s: %w", name, err)
		}
	}
	return len(floorLinks), publish(result{figure: figure{"floor", "start", startup}, Samples: []float64{busy() - before}})
}
