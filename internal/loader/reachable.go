package loader

import (
	"maps"

	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
)

// answers holds the registers, and the stack slots by their negative offsets, that are known to
// contain the answer to "has the kernel this field?".
type answers map[int16]int64

// reachable tells which instructions of a relocated function can run on this kernel. It follows
// both ways out of every jump but one that tests such an answer, so it can only err towards "can".
func reachable(function asm.Instructions) []bool {
	index := map[asm.RawInstructionOffset]int{}
	offsets := make([]asm.RawInstructionOffset, len(function))
	for at := function.Iterate(); at.Next(); {
		index[at.Offset], offsets[at.Index] = at.Index, at.Offset
	}
	live := make([]bool, len(function))
	known := make([]answers, len(function))
	var work []int
	// Only what is known on every way into an instruction stays known.
	visit := func(i int, now answers) {
		if i >= len(function) {
			return
		}
		if live[i] {
			common := maps.Clone(known[i])
			maps.DeleteFunc(common, func(place int16, value int64) bool {
				other, ok := now[place]
				return !ok || other != value
			})
			if now = common; len(now) == len(known[i]) {
				return
			}
		}
		live[i], known[i], work = true, now, append(work, i)
	}
	for visit(0, nil); len(work) > 0; {
		i := work[len(work)-1]
		work = work[:len(work)-1]
		goesOn, jumps := known[i].ways(&function[i])
		if goesOn {
			visit(i+1, known[i].after(&function[i]))
		}
		if jumps {
			visit(index[offsets[i]+1+asm.RawInstructionOffset(function[i].Offset)], known[i])
		}
	}
	return live
}

// ways tells whether the instruction can be followed by the next, and whether it can jump.
func (a answers) ways(instruction *asm.Instruction) (goesOn, jumps bool) {
	if !instruction.OpCode.Class().IsJump() {
		return true, false
	}
	switch op := instruction.OpCode.JumpOp(); op {
	case asm.Call:
		return true, false
	case asm.Exit, asm.Ja:
		return false, op == asm.Ja
	case asm.JEq, asm.JNE:
		if value, ok := a[int16(instruction.Dst)]; ok && instruction.OpCode.Source() == asm.ImmSource {
			jumps = (value == instruction.Constant) == (op == asm.JEq)
			return !jumps, jumps
		}
	}
	return true, true
}

// after returns what is known once the instruction has run.
func (a answers) after(instruction *asm.Instruction) answers {
	op, class := instruction.OpCode, instruction.OpCode.Class()
	isConstant := op.IsDWordLoad() || class.IsALU() && op.ALUOp() == asm.Mov && op.Source() == asm.ImmSource
	isAnswer := isConstant && btf.CORERelocationMetadata(instruction) != nil
	if len(a) == 0 && !isAnswer {
		return a
	}
	next := answers{}
	maps.Copy(next, a)
	copyTo := func(to, from int16) {
		if value, ok := a[from]; ok {
			next[to] = value
		}
	}
	to, from := int16(instruction.Dst), int16(instruction.Src)
	switch {
	case class.IsJump():
		if op.JumpOp() == asm.Call {
			maps.DeleteFunc(next, func(place int16, _ int64) bool { return place >= 0 && place <= int16(asm.R5) })
		}
	case class.IsStore():
		if op.Mode() == asm.AtomicMode {
			delete(next, from)
			delete(next, int16(asm.R0))
		}
		if instruction.Dst == asm.RFP {
			delete(next, instruction.Offset)
			if class == asm.StXClass && op.Mode() == asm.MemMode {
				copyTo(instruction.Offset, from)
			}
		}
	default:
		delete(next, to)
		switch {
		case isAnswer && instruction.Constant>>1 == 0:
			next[to] = instruction.Constant
		case class == asm.LdXClass && instruction.Src == asm.RFP:
			copyTo(to, instruction.Offset)
		case class.IsALU() && op.ALUOp() == asm.Mov && op.Source() == asm.RegSource:
			copyTo(to, from)
		}
	}
	return next
}
