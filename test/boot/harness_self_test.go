//go:build boot

package boot

import (
	"strings"
	"testing"

	"macagent/test/vm"
)

// If this broke, a kernel fault or a lost write could pass unseen in every other test.
func TestGuestsKeepDisksAndReportFaultsOnce(t *testing.T) {
	first, second := newDisk(t, "first", 1), newDisk(t, "second", 1)
	guest := start(t, vm.Config{NoAgent: true, Disks: []vm.Disk{first, second}, Script: `
		echo ready
		read -r word
		echo $word | dd of=/dev/vda conv=fsync status=none
		exec 3>/dev/vdb
		echo cached >&3
		echo written
		sleep 9999`})
	if _, err := guest.Expect("ready"); err != nil {
		t.Fatal(err)
	}
	if err := guest.Send("synced"); err != nil {
		t.Fatal(err)
	}
	if _, err := guest.Expect("written"); err != nil {
		t.Fatal(err)
	}
	if err := guest.PowerCut(); err != nil {
		t.Fatal(err)
	}

	output, err := vm.Run(t.Context(), vm.Config{NoAgent: true, Disks: []vm.Disk{second, first}, Script: `
		head -qc7 /dev/vda /dev/vdb /dev/disk/first | tr -d '\0'
		stty -echo
		echo c >/proc/sysrq-trigger`})
	if output != "synced\nsynced\n" {
		t.Errorf("after the power cut the disks held %q", output)
	}
	if err == nil || !strings.Contains(err.Error(), "the kernel reported a fault") {
		t.Errorf("a kernel panic was reported as %v", err)
	}
}
