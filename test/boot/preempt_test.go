//go:build boot

package boot

import (
	"fmt"
	"testing"

	"macagent/test/vm"
)

// On 6.1 a task-storage look-up fails when it preempts another on the same CPU.
func TestFullPreemptionOnTwoCPUsOnce(t *testing.T) {
	rounds := 500
	if vm.Full() {
		rounds = 10000
	}
	runGuestTest(t, vm.Config{
		Kernel: vm.Linux61AMD64, CPUs: 2, Cmdline: "preempt=full",
		Script: fmt.Sprintf(`
			dmesg | grep 'Dynamic Preempt: full'
			[ $(nproc) = 2 ]
			export LOAD_ROUNDS=%d`, rounds),
	}, "TestNoWrongVerdictUnderForkAndOpenLoad", "TestANewFileIsClassifiedFromItsFirstInstant")
}
