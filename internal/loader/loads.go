package loader

import (
	"fmt"
	"math"
	"runtime"

	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
)

// A peek() of bpf/base/peek.h is three instructions, with the address in r1: a negative size, a
// call, and a load from the stack. A peekForm returns the code that stands for them.
type peekForm func(call, load asm.Instruction) asm.Instructions

// byHelper works on every kernel.
func byHelper(call, load asm.Instruction) asm.Instructions {
	return asm.Instructions{
		asm.Mov.Reg(asm.R3, asm.R1), asm.Mov.Reg(asm.R1, load.Src), asm.Add.Imm(asm.R1, int32(load.Offset)),
		asm.Mov.Imm(asm.R2, int32(load.OpCode.Size().Sizeof())), call, load,
	}
}

// byCast loads through bpf_rdonly_cast. That also yields zero on a fault, and costs a tenth as much.
func byCast(cast, word btf.TypeID) peekForm {
	return func(call, load asm.Instruction) asm.Instructions {
		return asm.Instructions{
			asm.Mov.Imm(asm.R2, int32(word)),
			{OpCode: call.OpCode, Src: asm.PseudoKfuncCall, Constant: int64(cast)},
			asm.LoadMem(asm.R0, asm.R0, 0, load.OpCode.Size()),
		}
	}
}

// peekFormFor makes a choice that is not left to a branch in C, because the verifier takes
// quadratic time to remove dead code.
//
// Only the amd64 JIT has always kept a load through a cast from a null pointer, which
// elsewhere can be a page fault under the caller's locks.
func peekFormFor(kernel *btf.Spec) (peekForm, error) {
	var cast *btf.Func
	var word *btf.Struct // any structure that starts with a 64-bit integer would do
	if runtime.GOARCH != "amd64" || kernel.TypeByName("bpf_rdonly_cast", &cast) != nil ||
		kernel.TypeByName("rb_node", &word) != nil {
		return byHelper, nil
	}
	castID, err := kernel.TypeID(cast)
	if err != nil {
		return nil, err
	}
	wordID, err := kernel.TypeID(word)
	return byCast(castID, wordID), err
}

func startsPeek(code asm.Instructions) bool {
	return len(code) >= 3 && code[1].IsBuiltinCall() && code[1].Constant == int64(asm.FnProbeReadKernel) &&
		code[0].OpCode == asm.Mov.Op(asm.ImmSource) && code[0].Dst == asm.R2 && code[0].Constant < 0 &&
		code[2].OpCode.Class() == asm.LdXClass
}

// rewritePeeks returns a copy with every peek in the form, and every jump leading where it did.
func rewritePeeks(code asm.Instructions, form peekForm) (asm.Instructions, error) {
	// Jumps count slots, of which a wide load takes two. growth is what has been added before each.
	type jump struct{ index, from, to int }
	var jumps []jump
	growth := make([]int, 0, 2*len(code))
	rewritten := make(asm.Instructions, 0, len(code))
	for i := 0; i < len(code); i++ {
		added := len(rewritten) - i
		if startsPeek(code[i:]) {
			peek := form(code[i+1], code[i+2])
			peek[0].Metadata = code[i].Metadata
			rewritten, growth, i = append(rewritten, peek...), append(growth, added, added, added), i+2
			continue
		}
		if op := code[i].OpCode; op.IsDWordLoad() {
			growth = append(growth, added)
		} else if op.Class().IsJump() && op.JumpOp() != asm.Call && op.JumpOp() != asm.Exit {
			jumps = append(jumps, jump{len(rewritten), len(growth), len(growth) + 1 + int(code[i].Offset)})
		}
		rewritten, growth = append(rewritten, code[i]), append(growth, added)
	}
	for _, j := range jumps {
		offset := j.to - j.from - 1 + growth[j.to] - growth[j.from]
		if offset < math.MinInt16 || offset > math.MaxInt16 {
			return nil, fmt.Errorf("instruction %d would have to jump too far", j.index)
		}
		rewritten[j.index].Offset = int16(offset)
	}
	return rewritten, nil
}
