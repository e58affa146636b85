package loader

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cilium/ebpf/asm"

	"macagent/internal/maps"
)

// frameOf returns the stack that 6.1 counts for a function.
func frameOf(function asm.Instructions) int {
	deepest := 1
	copies := map[asm.Register]bool{} // of the frame pointer
	for _, ins := range function {
		switch class := ins.OpCode.Class(); {
		case class.IsStore() && ins.Dst == asm.RFP, class == asm.LdXClass && ins.Src == asm.RFP:
			deepest = max(deepest, -int(ins.Offset))
		case class.IsALU() && copies[ins.Dst] && ins.OpCode.ALUOp() == asm.Add && ins.OpCode.Source() == asm.ImmSource:
			deepest, copies[ins.Dst] = max(deepest, -int(ins.Constant)), false
		case class.IsALU():
			copies[ins.Dst] = ins.OpCode.ALUOp() == asm.Mov && ins.Src == asm.RFP
		}
	}
	return (deepest + 31) &^ 31
}

// heaviest returns the calls from a function on that weigh most, and their weight.
func heaviest(name string, code map[string]asm.Instructions, weigh func(asm.Instructions) int) (chain []string, total int) {
	for _, callee := range code[name].FunctionReferences() {
		if rest, weight := heaviest(callee, code, weigh); weight > total {
			chain, total = rest, weight
		}
	}
	own := weigh(code[name])
	return append([]string{fmt.Sprint(name, " ", own)}, chain...), total + own
}

// The verifier says only that a limit was passed, and a guest has to boot first.
func TestEveryProgramFitsTheOldestKernelsStack(t *testing.T) {
	spec, err := maps.Spec()
	if err != nil {
		t.Fatal(err)
	}
	parts, err := splitCommon(spec)
	if err != nil {
		t.Fatal(err)
	}
	code := functions(spec)
	for i, ins := range parts.common.Instructions[1:] {
		if ins.Symbol() != "" {
			code[commonName] = parts.common.Instructions[:i+1]
			break
		}
	}
	spec.Programs[commonName] = parts.common
	for name := range spec.Programs {
		if chain, bytes := heaviest(name, code, frameOf); bytes > 512 {
			t.Errorf("%d bytes: %s", bytes, strings.Join(chain, ", "))
		}
		if chain, depth := heaviest(name, code, func(asm.Instructions) int { return 1 }); depth > 8 {
			t.Errorf("%d calls: %s", depth, strings.Join(chain, ", "))
		}
	}
}
