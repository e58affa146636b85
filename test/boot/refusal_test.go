//go:build boot

package boot

import (
	"strings"
	"testing"

	"macagent/test/vm"
)

// checkRefusal boots a guest that cannot enforce: `run` and `doctor` must both fail and say
// each of the texts, and nothing may be left that looks like enforcement.
func checkRefusal(t *testing.T, config vm.Config, texts ...string) {
	t.Helper()
	config.Script = `
		for command in run doctor status; do
			status=0
			timeout 600 macagent $command || status=$?
			[ $status = 1 ]
			echo ====
		done
		[ -z "$(find /sys/fs/bpf/macagent -type f 2>/dev/null)" ]`
	for _, said := range strings.Split(run(t, config), "====")[:2] {
		for _, text := range texts {
			if !strings.Contains(said, text) {
				t.Errorf("%q is missing from %q", text, said)
			}
		}
	}
}

func TestRefusesWithoutBPFInTheLSMList(t *testing.T) {
	checkRefusal(t, vm.Config{Cmdline: "lsm=landlock,yama"}, "bpf is missing", "add lsm=", ",bpf to the kernel command line")
}

func TestRefusesARM64Linux61Once(t *testing.T) {
	checkRefusal(t, vm.Config{Kernel: vm.Linux61ARM64}, "arm64", "6.4")
}
