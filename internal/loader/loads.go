package loader

import (
	"fmt"
	"runtime"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
)

// useDirectLoads replaces the helper call in each peek() of bpf/base/kernel.h with a
// load through bpf_rdonly_cast, if the kernel has that. Both yield zero on a
// fault, and the load costs a tenth as much. The choice is not left to a branch
// in C, because the verifier takes quadratic time to remove dead code.
//
// Only the amd64 JIT has always kept such a load from a null pointer, which
// elsewhere can be a page fault under the caller's locks.
func useDirectLoads(spec *ebpf.CollectionSpec, kernel *btf.Spec) error {
	var cast *btf.Func
	var word *btf.Struct // any structure that starts with a 64-bit integer would do
	if runtime.GOARCH != "amd64" || kernel.TypeByName("bpf_rdonly_cast", &cast) != nil ||
		kernel.TypeByName("rb_node", &word) != nil {
		return nil
	}
	castID, err := kernel.TypeID(cast)
	if err != nil {
		return err
	}
	wordID, err := kernel.TypeID(word)
	if err != nil {
		return err
	}
	for name, program := range spec.Programs {
		if err := rewritePeeks(program.Instructions, castID, wordID); err != nil {
			return fmt.Errorf("program %s: %w", name, err)
		}
	}
	return nil
}

// rewritePeeks keeps the number of instructions and their metadata, so jumps
// and line numbers stay right.
func rewritePeeks(instructions asm.Instructions, cast, word btf.TypeID) error {
	marker := asm.Mov.Reg(asm.R3, asm.R3)
	for i, first := range instructions {
		if first.OpCode != marker.OpCode || first.Dst != marker.Dst || first.Src != marker.Src || first.Offset != 0 {
			continue
		}
		peek := instructions[i:]
		if len(peek) < 4 || !peek[2].IsBuiltinCall() || peek[2].Constant != int64(asm.FnProbeReadKernel) ||
			peek[3].OpCode.Class() != asm.LdXClass {
			return fmt.Errorf("instruction %d has the marker of a peek but not its shape", i)
		}
		for j, direct := range []asm.Instruction{
			asm.Mov.Reg(asm.R1, asm.R3),
			asm.Mov.Imm(asm.R2, int32(word)),
			{OpCode: peek[2].OpCode, Src: asm.PseudoKfuncCall, Constant: int64(cast)},
			asm.LoadMem(asm.R0, asm.R0, 0, peek[3].OpCode.Size()),
		} {
			peek[j] = direct.WithMetadata(peek[j].Metadata)
		}
	}
	return nil
}
