package loader

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
)

// resultOffset is where a program seems to read the verdict of those before
// it, until it is told the true place. See bpf/base/hook.h.
const resultOffset = 0x7ff8

// selectPrograms leaves in spec the one variant of each program that was
// written for this kernel's parameters. Vendors backport, so a version number
// would not tell. See bpf/base/hook.h for the declarations.
func selectPrograms(spec *ebpf.CollectionSpec, kernel *btf.Spec) error {
	// A hook's programs differ in the first word of their names, and their variants in the last.
	type slot struct{ role, target string }
	variants := map[slot][]string{}
	for _, name := range slices.Sorted(maps.Keys(spec.Programs)) {
		if program := spec.Programs[name]; program.Type == ebpf.LSM || program.Type == ebpf.Tracing {
			role, _, _ := strings.Cut(name, "_")
			at := slot{role, program.AttachTo}
			variants[at] = append(variants[at], name)
		}
	}
	var problems []string
	for _, names := range variants {
		chosen, err := chooseVariant(spec, kernel, names)
		if err != nil {
			problems = append(problems, err.Error())
		}
		for _, name := range names {
			if name != chosen {
				delete(spec.Programs, name)
			}
		}
	}
	if len(problems) == 0 {
		return nil
	}
	slices.Sort(problems)
	return errors.New(strings.Join(slices.Compact(problems), "; "))
}

// chooseVariant returns "" and no error if the kernel lacks what only optional programs attach to.
func chooseVariant(spec *ebpf.CollectionSpec, kernel *btf.Spec, names []string) (chosen string, err error) {
	first := spec.Programs[names[0]]
	kind, symbol := "function", first.AttachTo
	if first.Type == ebpf.LSM {
		kind, symbol = "BPF LSM hook", hookPrefix+first.AttachTo
	}
	var target *btf.Func
	var theirs *btf.FuncProto
	if err := kernel.TypeByName(symbol, &target); err == nil {
		theirs, _ = btf.As[*btf.FuncProto](target.Type)
	} else if !errors.Is(err, btf.ErrNotFound) {
		return "", fmt.Errorf("the kernel's %s %s: %w", kind, first.AttachTo, err)
	}

	longest := -1
	for _, name := range names {
		ours, required, err := declaration(spec.Types, name)
		if err != nil && first.Type == ebpf.LSM {
			return "", err
		} else if err != nil {
			ours, required = &btf.FuncProto{}, true
		}
		// A hook is optional only where the kernel never asks it.
		if theirs == nil && (required || hasFunc(kernel, "security_"+first.AttachTo)) {
			return "", fmt.Errorf("the kernel has no %s %s", kind, first.AttachTo)
		}
		if theirs != nil && len(ours.Params) > longest && startsWith(first.AttachTo, theirs.Params, ours.Params) {
			chosen, longest = name, len(ours.Params)
		}
	}
	if theirs == nil {
		return "", nil
	}
	if chosen == "" {
		return "", fmt.Errorf("the kernel's %s %s(%s) has parameters that macagent does not know",
			kind, first.AttachTo, parameterNames(theirs))
	}
	return chosen, placeResult(spec.Programs[chosen], theirs)
}

// startsWith reports whether the kernel's parameters are ours, perhaps with more after them. One
// that was put in between can have the type of the one it displaced, so that is told by its name.
func startsWith(hook string, theirs, ours []btf.FuncParam) bool {
	if len(theirs) < len(ours) || !slices.EqualFunc(ours, theirs[:len(ours)], sameParameter) {
		return false
	}
	known := reviewed()[hook]
	known = known[:min(len(known), len(ours))]
	return !slices.ContainsFunc(theirs[len(ours):], func(p btf.FuncParam) bool { return slices.Contains(known, p.Name) })
}

// placeResult has a program that can deny read the earlier verdict after the hook's last parameter.
func placeResult(program *ebpf.ProgramSpec, hook *btf.FuncProto) error {
	offset := 0
	for _, parameter := range hook.Params {
		size, err := btf.Sizeof(parameter.Type)
		if err != nil {
			return fmt.Errorf("the kernel's hook %s: %w", program.AttachTo, err)
		}
		offset += (size + 7) &^ 7
	}
	for i := range program.Instructions {
		load := &program.Instructions[i]
		if load.OpCode.Class() != asm.LdXClass || load.Offset != resultOffset {
			continue
		}
		if _, void := hook.Return.(*btf.Void); void {
			return fmt.Errorf("the kernel's hook %s returns nothing, so it cannot deny", program.AttachTo)
		}
		load.Offset = int16(offset)
	}
	return nil
}

func declaration(types *btf.Spec, program string) (parameters *btf.FuncProto, required bool, err error) {
	for _, need := range []string{"required", "optional"} {
		var variable *btf.Var
		if types.TypeByName(need+"_"+program, &variable) != nil {
			continue
		}
		if pointer, ok := btf.As[*btf.Pointer](variable.Type); ok {
			if parameters, ok := btf.As[*btf.FuncProto](pointer.Target); ok {
				return parameters, need == "required", nil
			}
		}
	}
	return nil, false, fmt.Errorf("program %s does not declare its parameters", program)
}

func sameParameter(ours, theirs btf.FuncParam) bool {
	our, ourPointer := btf.As[*btf.Pointer](ours.Type)
	their, theirPointer := btf.As[*btf.Pointer](theirs.Type)
	if !ourPointer || !theirPointer {
		return ourPointer == theirPointer
	}
	target := btf.UnderlyingType(our.Target)
	if _, wildcard := target.(*btf.Void); wildcard {
		return true
	}
	name, _, _ := strings.Cut(target.TypeName(), "___") // a CO-RE flavour
	return name == btf.UnderlyingType(their.Target).TypeName()
}

func parameterNames(function *btf.FuncProto) string {
	names := make([]string, len(function.Params))
	for i, parameter := range function.Params {
		names[i] = parameter.Name
	}
	return strings.Join(names, ", ")
}
