//go:build boot && slow

package boot

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"macagent/test/vm"
)

// Each round checks what the last cut left on three filesystems, and works on them until the
// next. To spare a boot and a run of the verifier, all rounds but the last begin from one saved
// guest, which has empty maps and has never read those disks. After every third cut, copies of the
// disks go to a host that lacks the database. POWER_CUTS changes the number of cuts.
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
	config := driving(t, vm.Config{Disks: disks, Script: "modprobe -a xfs btrfs overlay"}, "TestUntilThePowerIsCut")
	saved := saveGuest(t, config, "waiting")
	begin := func(t *testing.T, config vm.Config, round int, elsewhere bool) *vm.Guest {
		guest := start(t, config)
		if _, err := guest.Expect("waiting"); err != nil {
			t.Fatal(err)
		}
		if err := guest.Send(fmt.Sprint(round, round == cuts, elsewhere, time.Now().Unix())); err != nil {
			t.Fatal(err)
		}
		return guest
	}

	var checked, raised, copied, adopted, unfinished int
	tally := func(output string) {
		for line := range strings.Lines(output) {
			var names, upward int
			if _, err := fmt.Sscanf(line, "checked %d raised %d", &names, &upward); err == nil {
				checked, raised = checked+names, raised+upward
			} else if _, err := fmt.Sscanf(line, "copied %d", &names); err == nil {
				copied += names
			} else if _, err := fmt.Sscanf(line, "adopted %d unfinished %d", &names, &upward); err == nil {
				adopted, unfinished = adopted+names, unfinished+upward
			}
		}
	}
	for round := range cuts {
		steps, inRelabel, delay := 20+random.IntN(80), round%2 == 1, time.Duration(random.IntN(60_000))*time.Microsecond
		if !t.Run(fmt.Sprint("cut ", round), func(t *testing.T) {
			guest := begin(t, saved, round, false)
			awaitStep(t, guest, steps, inRelabel)
			time.Sleep(delay)
			if err := guest.PowerCut(); err != nil {
				t.Fatal(err)
			}
			tally(guest.Output())
			if round%3 == 1 {
				other := saved
				other.Disks = copyDisks(t, disks)
				guest := begin(t, other, round+1, true)
				if err := guest.Wait(); err != nil {
					t.Fatal(err)
				}
				tally(guest.Output())
			}
			t.Logf("%d names checked so far, %d raised", checked, raised)
		}) {
			return
		}
	}
	last := begin(t, config, cuts, false)
	if err := last.Wait(); err != nil {
		t.Fatal(err)
	}
	output := last.Output()
	tally(output)
	if !strings.Contains(output, "--- PASS") || checked < 10*cuts || copied < cuts || cuts > 1 && adopted == 0 {
		t.Errorf("only %d names were checked, %d in upper layers, and %d disks adopted", checked, copied, adopted)
	}
	t.Logf("%d cuts: %d names checked, of which %d had erred upward and were reported, and %d in upper layers",
		cuts, checked, raised, copied)
	t.Logf("on another host, %d disks were adopted and %d refused as unfinished", adopted, unfinished)
}

func copyDisks(t *testing.T, disks []vm.Disk) (copies []vm.Disk) {
	t.Helper()
	for _, disk := range disks {
		original := disk.Path
		disk.Path = filepath.Join(t.TempDir(), disk.Name)
		if out, err := exec.Command("cp", "--sparse=always", original, disk.Path).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		copies = append(copies, disk)
	}
	return copies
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
