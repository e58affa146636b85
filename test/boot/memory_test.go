//go:build boot && (slow || scale)

package boot

import (
	"fmt"
	"strings"
	"testing"

	"macagent/test/vm"
)

const memoryLimitKB = 32 << 10

const memoryTools = `
	cold() { sync; echo 3 >/proc/sys/vm/drop_caches; echo 3 >/proc/sys/vm/drop_caches; }
	# All memory that is not free, on an LRU list or in a reclaimable slab, in kB.
	sample() {
		cold
		awk '/^MemTotal:/{ kb += $2 } /^(MemFree|Active|Inactive|Unevictable|SReclaimable):/{ kb -= $2 }
			/^ +count:/{ kb -= 4 * $2 } END { print kb }' /proc/meminfo /proc/zoneinfo
	}
	# The kernel frees much only after a grace period, and the two files are not read at one instant.
	pinned() { cold; for i in 1 2 3; do sleep 1; sample; done | sort -n | sed -n 2p; }
	# Or the first process to read untouched memory is charged the system's 2 MB page of zeros.
	echo never >/sys/kernel/mm/transparent_hugepage/enabled
`

// Most of it is the maps' buckets and some 7 kB for each function of each program.
func TestTheKernelHoldsUnder32MBOnA2GBHost(t *testing.T) {
	output := run(t, vm.Config{MemoryMB: 2048, Script: memoryTools + `
		mkdir /srv/tree
		echo plan >/srv/tree/file
		baseline=$(pinned)
		start_agent
		macagent label set -R 1 /srv/tree
		macagent exec --label 1 -- cat /srv/tree/file
		echo held $(($(pinned) - baseline))`})
	var held int
	if _, err := fmt.Sscanf(output[max(0, strings.LastIndex(output, "held")):], "held %d", &held); err != nil {
		t.Fatal(err)
	}
	t.Logf("%d kB", held)
	if held <= 0 || held > memoryLimitKB {
		t.Errorf("the kernel holds %d kB for macagent, want at most %d", held, memoryLimitKB)
	}
}
