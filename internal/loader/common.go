package loader

import (
	"fmt"
	"maps"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
	"golang.org/x/sys/unix"
)

const (
	// commonTag is what COMMON, in bpf/base/peek.h, puts on a function.
	commonTag = "common"
	// commonName is that of the one program which holds those functions, and of its stub in each hook.
	commonName = "common_code"
	// hottest is the function that is told from the others soonest.
	hottest = "decide_inode"
)

// commonFunc has a parameter for each register. The top half of the last says which function is meant.
var commonFunc = func() *btf.Func {
	word := &btf.Int{Name: "u64", Size: 8}
	prototype := &btf.FuncProto{Return: &btf.Int{Name: "int", Size: 4, Encoding: btf.Signed}}
	for _, name := range []string{"a", "b", "c", "d", "e"} {
		prototype.Params = append(prototype.Params, btf.FuncParam{Name: name, Type: word})
	}
	return &btf.Func{Name: commonName, Type: prototype, Linkage: btf.GlobalFunc}
}()

// split is the programs with their common functions taken out, into one more
// program. The verifier then checks those once, instead of once for each hook.
type split struct {
	programs map[string]*ebpf.ProgramSpec
	common   *ebpf.ProgramSpec
	callers  []string // the programs that have a stub for it
}

// loadCommon returns nil on a kernel that lets no program extend a hook's, as later point releases
// do not. There each hook keeps its own copy, which decides the same and only takes longer to load.
func (l *Loader) loadCommon(s split) *ebpf.Program {
	name := s.callers[0]
	target, err := l.load(map[string]*ebpf.ProgramSpec{name: s.programs[name]})
	if err != nil {
		return nil
	}
	defer target.Close()
	s.common.AttachTarget = target.Programs[name]
	loaded, err := l.load(map[string]*ebpf.ProgramSpec{commonName: s.common})
	if err != nil {
		return nil
	}
	defer loaded.Close()
	return loaded.DetachProgram(commonName)
}

func splitCommon(spec *ebpf.CollectionSpec) (split, error) {
	s := split{programs: maps.Clone(spec.Programs)}
	whole := functions(spec)
	thin := maps.Clone(whole)
	thin[commonName] = function(commonFunc, asm.Mov.Imm(asm.R0, 0), asm.Return())

	numbers := map[string]int{}
	for number, name := range append([]string{hottest}, slices.Sorted(maps.Keys(whole))...) {
		declared := btf.FuncMetadata(&whole[name][0])
		if _, done := numbers[name]; done || declared == nil || !slices.Contains(declared.Tags, commonTag) {
			continue
		}
		code, err := thunk(declared, number)
		if err != nil {
			return s, err
		}
		thin[name], numbers[name] = function(declared, code...), number
	}

	called := map[int]string{}
	for _, name := range slices.Sorted(maps.Keys(spec.Programs)) {
		// The kernel lets one program extend only others of one kind, and cannot have it sleep.
		program := *spec.Programs[name]
		if program.Type != ebpf.LSM || program.Flags&unix.BPF_F_SLEEPABLE != 0 {
			continue
		}
		var linked []string
		if program.Instructions, linked = withCallees(name, thin); slices.Contains(linked, commonName) {
			s.programs[name], s.callers = &program, append(s.callers, name)
		}
		for _, callee := range linked {
			if number, isCommon := numbers[callee]; isCommon {
				called[number] = callee
			}
		}
	}
	whole[commonName] = function(commonFunc, dispatch(called)...)
	s.common = &ebpf.ProgramSpec{
		Name: commonName, Type: ebpf.Extension, AttachTo: commonName, License: spec.Programs[s.callers[0]].License, ByteOrder: spec.ByteOrder,
	}
	s.common.Instructions, _ = withCallees(commonName, whole)
	return s, nil
}

func function(declared *btf.Func, code ...asm.Instruction) asm.Instructions {
	code[0] = btf.WithFuncMetadata(code[0].WithSymbol(declared.Name), declared)
	return code
}

// thunk returns the code that stands for a common function in a hook.
func thunk(declared *btf.Func, number int) (code asm.Instructions, _ error) {
	prototype, _ := btf.As[*btf.FuncProto](declared.Type)
	for i, register := range []asm.Register{asm.R1, asm.R2, asm.R3, asm.R4, asm.R5} {
		if i >= len(prototype.Params) {
			code = append(code, asm.Mov.Imm(register, 0))
		} else if integer, ok := btf.As[*btf.Int](prototype.Params[i].Type); !ok || register == asm.R5 && integer.Size > 4 {
			return nil, fmt.Errorf("the common function %s may take only numbers, the fifth of 32 bits", declared.Name)
		}
	}
	return append(code,
		asm.Mov.Reg32(asm.R5, asm.R5), asm.LoadImm(asm.R0, int64(number)<<32, asm.DWord), asm.Or.Reg(asm.R5, asm.R0),
		asm.Call.Label(commonName), asm.Return()), nil
}

// dispatch returns the code that calls the function whose number a thunk has passed.
func dispatch(called map[int]string) asm.Instructions {
	code := asm.Instructions{asm.Mov.Reg(asm.R0, asm.R5), asm.RSh.Imm(asm.R0, 32), asm.Mov.Reg32(asm.R5, asm.R5)}
	for _, number := range slices.Sorted(maps.Keys(called)) {
		other := asm.Instruction{OpCode: asm.JNE.Op(asm.ImmSource), Dst: asm.R0, Constant: int64(number), Offset: 2}
		code = append(code, other, asm.Call.Label(called[number]), asm.Return())
	}
	return append(code, asm.Mov.Imm(asm.R0, -int32(unix.EACCES)), asm.Return())
}

// withCallees returns a function followed by all that it leads to, and their names.
func withCallees(root string, code map[string]asm.Instructions) (program asm.Instructions, names []string) {
	names = []string{root}
	for i := 0; i < len(names); i++ {
		program = append(program, code[names[i]]...)
		for _, callee := range code[names[i]].FunctionReferences() {
			if code[callee] != nil && !slices.Contains(names, callee) {
				names = append(names, callee)
			}
		}
	}
	return program, names
}
