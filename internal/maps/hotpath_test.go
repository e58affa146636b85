package maps

import (
	"slices"
	"testing"

	"github.com/cilium/ebpf/asm"
)

// A hook's own function is all that runs when the cache allows an access. It
// may write its stack, call helpers that only read, and hand what the cache
// cannot settle to one of the slow paths. That for stat also has the one store
// with which it caches a file that it meets for the first time.
func TestTheAllowPathLocksNothingAndWritesOnlyItsStack(t *testing.T) {
	spec, err := Spec()
	if err != nil {
		t.Fatal(err)
	}
	helpers := []asm.BuiltinFunc{asm.FnGetCurrentTask, asm.FnProbeReadKernel}
	slowPaths := []string{
		"decide_inode", "decide_use", "decide_open", "decide_contents", "decide_stat", "decide_descriptor_link", "inherit_for_file",
	}
	for _, hook := range []string{
		"inode_permission", "inode_follow_link", "inode_getattr", "file_open", "file_permission",
		"mmap_file", "file_mprotect", "socket_recvmsg",
	} {
		program := spec.Programs["on_"+hook]
		if program == nil {
			t.Fatalf("there is no program for %s", hook)
		}
		mayCache := hook == "inode_getattr"
		for i, instruction := range program.Instructions {
			if i > 0 && instruction.Symbol() != "" {
				break // the functions that it calls follow
			}
			harmless := true
			switch {
			case instruction.OpCode.Class().IsStore():
				if harmless = instruction.Dst == asm.RFP; !harmless && mayCache {
					harmless, mayCache = instruction.OpCode.Mode() == asm.MemMode, false
				}
			case instruction.IsBuiltinCall():
				harmless = slices.Contains(helpers, asm.BuiltinFunc(instruction.Constant))
			case instruction.OpCode.JumpOp() == asm.Call:
				harmless = slices.Contains(slowPaths, instruction.Reference())
			}
			if !harmless {
				t.Errorf("%s, instruction %d: %v", hook, i, instruction)
			}
		}
	}
}
