package loader

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
)

// selectPrograms leaves in spec the one variant of each program that was
// written for this kernel's parameters. Vendors backport, so a version number
// would not tell. See bpf/base/hook.h for the declarations.
func selectPrograms(spec *ebpf.CollectionSpec, kernel *btf.Spec) error {
	// A hook can have a program that may sleep beside one that may not.
	type slot struct {
		hook  string
		flags uint32
	}
	matches := map[slot]int{}
	actual := map[slot]*btf.FuncProto{}
	for name, program := range spec.Programs {
		if program.Type != ebpf.LSM {
			continue
		}
		ours, required, err := declaration(spec.Types, name)
		if err != nil {
			return err
		}
		var hook *btf.Func
		if err := kernel.TypeByName("bpf_lsm_"+program.AttachTo, &hook); err != nil {
			if required {
				return fmt.Errorf("the kernel has no BPF LSM hook %s", program.AttachTo)
			}
			delete(spec.Programs, name)
			continue
		}
		theirs, _ := btf.As[*btf.FuncProto](hook.Type)
		at := slot{program.AttachTo, program.Flags}
		actual[at] = theirs
		if slices.EqualFunc(ours.Params, theirs.Params, sameParameter) {
			matches[at]++
		} else {
			delete(spec.Programs, name)
		}
	}

	var errs []error
	for at, theirs := range actual {
		if matches[at] != 1 {
			errs = append(errs, fmt.Errorf("the kernel's hook %s(%s) has parameters that macagent does not know",
				at.hook, parameterNames(theirs)))
		}
	}
	return errors.Join(errs...)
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
