package loader

import (
	"slices"
	"testing"

	"github.com/cilium/ebpf/asm"

	"macagent/internal/maps"
)

func TestPeeksBecomeLoadsOfTheSameSize(t *testing.T) {
	spec, err := maps.Spec()
	if err != nil {
		t.Fatal(err)
	}
	rewritten := 0
	for name, program := range spec.Programs {
		before := slices.Clone(program.Instructions)
		if err := rewritePeeks(program.Instructions, 1, 2); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		for i, instruction := range program.Instructions {
			if !instruction.IsKfuncCall() || before[i].IsKfuncCall() {
				continue
			}
			rewritten++
			if got, want := program.Instructions[i+1].OpCode.Size().Sizeof(), before[i-1].Constant; int64(got) != want {
				t.Errorf("%s: instruction %d loads %d bytes, want %d", name, i+1, got, want)
			}
		}
	}
	if rewritten == 0 {
		t.Error("the object has no peek that the loader recognises")
	}
}

func TestAMarkerWithoutAPeekIsRefused(t *testing.T) {
	if rewritePeeks(asm.Instructions{asm.Mov.Reg(asm.R3, asm.R3), asm.Return()}, 1, 2) == nil {
		t.Error("got no error")
	}
}
