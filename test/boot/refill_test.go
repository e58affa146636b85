//go:build boot

package boot

import (
	"testing"

	"macagent/test/vm"
)

// With no APIC the kernel refills a map's stock of entries only at a timer tick.
func TestTheAgentWaitsForALateRefillOnce(t *testing.T) {
	run(t, vm.Config{Cmdline: "nolapic", Script: `
		grep -E '^ *IWI: +0 ' /proc/interrupts
		export GOMAXPROCS=16
		mkdir /tmp/many; cd /tmp/many; seq 2000 | xargs touch
		start_agent
		macagent label set 2 *
		[ "$(macagent label get -n * | grep -c 2:0:0x0)" = 2000 ]
		if cat 2000; then exit 1; fi
		macagent exec --label 2 -- cat 2000`})
}
