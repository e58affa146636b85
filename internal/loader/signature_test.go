package loader

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"

	kernelmaps "macagent/internal/maps"
)

// hooksAsDeclared returns the embedded LSM programs, and for each hook the
// parameters of the program that is named after it.
func hooksAsDeclared(t *testing.T) (*ebpf.CollectionSpec, map[string][]btf.FuncParam) {
	t.Helper()
	spec, err := kernelmaps.Spec()
	if err != nil {
		t.Fatal(err)
	}
	hooks := map[string][]btf.FuncParam{}
	for name, program := range spec.Programs {
		if program.Type != ebpf.LSM {
			delete(spec.Programs, name)
			continue
		}
		declared, _, err := declaration(spec.Types, name)
		if err != nil {
			t.Fatal(err)
		}
		if name == "on_"+program.AttachTo || hooks[program.AttachTo] == nil {
			hooks[program.AttachTo] = declared.Params
		}
	}
	return spec, hooks
}

func kernelWith(t *testing.T, hooks map[string][]btf.FuncParam) *btf.Spec {
	t.Helper()
	var types []btf.Type
	for name, parameters := range hooks {
		parameters = slices.Clone(parameters)
		for i, parameter := range parameters {
			if pointer, ok := btf.As[*btf.Pointer](parameter.Type); ok {
				name, _, _ := strings.Cut(btf.UnderlyingType(pointer.Target).TypeName(), "___")
				parameters[i].Type = &btf.Pointer{Target: &btf.Struct{Name: name}}
			}
		}
		types = append(types, &btf.Func{Name: "bpf_lsm_" + name, Type: &btf.FuncProto{Return: number, Params: parameters}})
	}
	return specOf(t, types...)
}

var number = &btf.Int{Name: "int", Size: 4, Encoding: btf.Signed}

func specOf(t *testing.T, types ...btf.Type) *btf.Spec {
	t.Helper()
	builder, err := btf.NewBuilder(types, nil)
	if err != nil {
		t.Fatal(err)
	}
	kernel, err := builder.Spec()
	if err != nil {
		t.Fatal(err)
	}
	return kernel
}

func TestTheProgramIsChosenByTheKernelsParameters(t *testing.T) {
	for skipped, want := range [][]string{
		{"on_inode_setattr", "wait_inode_setattr_current"},
		{"on_inode_setattr_old", "wait_inode_setattr_old"},
	} {
		spec, hooks := hooksAsDeclared(t)
		hooks["inode_setattr"] = hooks["inode_setattr"][skipped:]
		if err := selectPrograms(spec, kernelWith(t, hooks)); err != nil {
			t.Fatal(err)
		}
		chosen := slices.DeleteFunc(slices.Sorted(maps.Keys(spec.Programs)), func(name string) bool {
			return spec.Programs[name].AttachTo != "inode_setattr"
		})
		if !slices.Equal(chosen, want) {
			t.Errorf("chose %v, want %s", chosen, want)
		}
	}
}

func TestAKernelThatDiffersIsRefused(t *testing.T) {
	type hookSet = map[string][]btf.FuncParam
	for name, c := range map[string]struct {
		change func(hookSet)
		want   string
	}{
		"a missing hook":      {func(h hookSet) { delete(h, "file_open") }, "has no BPF LSM hook file_open"},
		"one parameter fewer": {func(h hookSet) { h["file_permission"] = h["file_open"] }, "hook file_permission("},
		"a number in between": {func(h hookSet) {
			h["file_permission"] = append(h["file_open"], btf.FuncParam{Name: "flags", Type: number}, btf.FuncParam{Name: "mask", Type: number})
		}, "flags, mask) has parameters"},
		"another structure":   {func(h hookSet) { h["file_open"] = h["inode_getattr"] }, "hook file_open("},
		"a number for a file": {func(h hookSet) { h["file_open"] = h["file_permission"][1:] }, "hook file_open("},
	} {
		t.Run(name, func(t *testing.T) {
			spec, hooks := hooksAsDeclared(t)
			c.change(hooks)
			if err := selectPrograms(spec, kernelWith(t, hooks)); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want an error with %q", err, c.want)
			}
		})
	}
}

func TestAHookMayGainTrailingParameters(t *testing.T) {
	flag := btf.FuncParam{Name: "novel", Type: number}
	pair := btf.FuncParam{Name: "pair", Type: &btf.Struct{Name: "pair", Size: 16}}
	for slots, gained := range [][]btf.FuncParam{{}, {flag}, {flag, flag}, {pair, flag}} {
		spec, hooks := hooksAsDeclared(t)
		reads, want := map[string][]int{}, map[string]int{}
		for name, program := range spec.Programs {
			for at, instruction := range program.Instructions {
				if instruction.Offset == resultOffset {
					reads[name] = append(reads[name], at)
				}
			}
			want[name] = 8 * (len(hooks[program.AttachTo]) + slots)
		}
		for hook, parameters := range hooks {
			hooks[hook] = slices.Concat(parameters, gained)
		}
		if err := selectPrograms(spec, kernelWith(t, hooks)); err != nil {
			t.Fatal(err)
		}
		if spec.Programs["on_bpf"] == nil || reads["on_bpf"] == nil {
			t.Fatal("no program on the bpf hook reads the earlier verdict")
		}
		for name, program := range spec.Programs {
			for _, at := range reads[name] {
				if int(program.Instructions[at].Offset) != want[name] {
					t.Errorf("%s reads the earlier verdict at %d, want %d", name, program.Instructions[at].Offset, want[name])
				}
			}
		}
	}
}

func TestAHookThatCannotDenyIsRefused(t *testing.T) {
	spec, _ := hooksAsDeclared(t)
	err := placeResult(spec.Programs["on_file_open"], &btf.FuncProto{Return: &btf.Void{}})
	if err == nil || !strings.Contains(err.Error(), "file_open returns nothing") {
		t.Errorf("got %v", err)
	}
}
