package loader

import (
	"slices"
	"testing"

	"github.com/cilium/ebpf/asm"

	"macagent/internal/maps"
)

// outline lists, in order, each peek's size and where each jump leads, counted in such items and
// other instructions. width is the length of a peek, and sizeOf returns 0 where none starts.
func outline(code asm.Instructions, width int, sizeOf func(asm.Instructions) int) (sizes, targets []int) {
	items := map[int]int{} // by slot
	for i, slot := 0, 0; i < len(code); i++ {
		items[slot] = len(items)
		if size := sizeOf(code[i:]); size != 0 {
			sizes, slot, i = append(sizes, size), slot+width, i+width-1
			continue
		}
		slot += int(code[i].Size() / asm.InstructionSize)
		if op := code[i].OpCode; op.Class().IsJump() && op.JumpOp() != asm.Call && op.JumpOp() != asm.Exit {
			targets = append(targets, slot+int(code[i].Offset))
		}
	}
	for i, slot := range targets {
		var found bool
		if targets[i], found = items[slot]; !found {
			targets[i] = -1
		}
	}
	return sizes, targets
}

func TestPeeksKeepTheirSizesAndJumpsTheirTargets(t *testing.T) {
	spec, err := maps.Spec()
	if err != nil {
		t.Fatal(err)
	}
	// ending recognises a peek that is width long by its first instruction and its call.
	ending := func(width int, first func(asm.Instruction) bool, call func(*asm.Instruction) bool) func(asm.Instructions) int {
		return func(code asm.Instructions) int {
			if len(code) < width || !first(code[0]) || !call(&code[width-2]) || code[width-1].OpCode.Class() != asm.LdXClass {
				return 0
			}
			return code[width-1].OpCode.Size().Sizeof()
		}
	}
	compiled := func(code asm.Instructions) int {
		if !startsPeek(code) {
			return 0
		}
		return int(-code[0].Constant)
	}
	for name, c := range map[string]struct {
		form   peekForm
		width  int
		sizeOf func(asm.Instructions) int
	}{
		"cast": {byCast(1, 2), 3, ending(3, func(i asm.Instruction) bool { return i.Constant == 2 }, (*asm.Instruction).IsKfuncCall)},
		"helper": {byHelper, 6, ending(6, func(i asm.Instruction) bool {
			return i.OpCode == asm.Mov.Op(asm.RegSource) && i.Dst == asm.R3 && i.Src == asm.R1
		}, func(i *asm.Instruction) bool { return i.IsBuiltinCall() && i.Constant == int64(asm.FnProbeReadKernel) })},
	} {
		peeks := 0
		for function, code := range functions(spec) {
			rewritten, err := rewritePeeks(code, c.form)
			if err != nil {
				t.Fatalf("%s, %s: %v", name, function, err)
			}
			wantSizes, wantTargets := outline(code, 3, compiled)
			sizes, targets := outline(rewritten, c.width, c.sizeOf)
			if !slices.Equal(sizes, wantSizes) || !slices.Equal(targets, wantTargets) || slices.Contains(targets, -1) {
				t.Errorf("%s, %s: peeks %v and jumps %v, want %v and %v", name, function, sizes, targets, wantSizes, wantTargets)
			}
			peeks += len(sizes)
		}
		if peeks == 0 {
			t.Error("the object has no peek that the loader recognises")
		}
	}
}
