//go:build boot && slow

package boot

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"macagent/test/vm"
)

// The database has a disk of its own, so that storing it commits nothing of the others.
const powerCutScript = `
	export ROUND=%d LAST=%s
	mkdir -p /var/lib/macagent /mnt/ext4 /mnt/xfs /mnt/btrfs
	[ $ROUND != 0 ] || mkfs.ext4 -q /dev/disk/state
	mount /dev/disk/state /var/lib/macagent
	for type in ext4 xfs btrfs; do
		[ $ROUND != 0 ] || mkfs.$type -q /dev/disk/$type >/dev/null 2>&1
		mount -t $type /dev/disk/$type /mnt/$type
	done`

// Each boot checks what the last cut left on three filesystems, and works on them until the
// next. POWER_CUTS changes their number.
func TestPowerCutsLowerNoLabel(t *testing.T) {
	cuts := 5
	if vm.Selected() == vm.Supported[0] {
		cuts = 50
	}
	if n, err := strconv.Atoi(os.Getenv("POWER_CUTS")); err == nil {
		cuts = n
	}
	disks := []vm.Disk{newDisk(t, "ledger", int64(4*cuts+4))}
	for _, name := range []string{"state", "ext4", "xfs", "btrfs"} {
		disks = append(disks, newDisk(t, name, 320))
	}
	random := rand.New(rand.NewPCG(3, 0))
	config := func(round int, last string) vm.Config {
		random.Shuffle(len(disks), func(i, j int) { disks[i], disks[j] = disks[j], disks[i] })
		return driving(t, vm.Config{Disks: disks, Script: fmt.Sprintf(powerCutScript, round, last)}, "TestUntilThePowerIsCut")
	}

	var checked, raised int
	tally := func(output string) {
		for line := range strings.Lines(output) {
			var names, upward int
			if _, err := fmt.Sscanf(line, "checked %d raised %d", &names, &upward); err == nil {
				checked, raised = checked+names, raised+upward
			}
		}
	}
	for round := range cuts {
		steps, inRelabel, delay := 20+random.IntN(100), round%2 == 1, time.Duration(random.IntN(60_000))*time.Microsecond
		if !t.Run(fmt.Sprint("cut ", round), func(t *testing.T) {
			guest := start(t, config(round, ""))
			awaitStep(t, guest, steps, inRelabel)
			time.Sleep(delay)
			if err := guest.PowerCut(); err != nil {
				t.Fatal(err)
			}
			tally(guest.Output())
		}) {
			return
		}
	}
	output := run(t, config(cuts, "yes"))
	tally(output)
	if !strings.Contains(output, "--- PASS") || checked < 10*cuts {
		t.Errorf("only %d names were checked", checked)
	}
	t.Logf("%d cuts: %d names checked, of which %d had erred upward and were reported", cuts, checked, raised)
}

// awaitStep returns after that many steps, or if inRelabel, as a relabel begins soon after.
func awaitStep(t *testing.T, guest *vm.Guest, steps int, inRelabel bool) {
	t.Helper()
	for step := 0; ; step++ {
		line, err := guest.Expect("step ")
		if err != nil {
			t.Fatal(err)
		}
		if step >= steps && (!inRelabel || strings.HasSuffix(line, "relabel") || step > steps+30) {
			return
		}
	}
}
