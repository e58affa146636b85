//go:build boot && slow

package boot

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"macagent/test/vm"
)

const mountArchiveDisks = `
	mkdir -p /var/lib/macagent /mnt/ext4 /mnt/xfs /mnt/btrfs
	mount /dev/disk/state /var/lib/macagent
	for fs in ext4 xfs btrfs; do mount /dev/disk/$fs /mnt/$fs; done
	start_agent
`

// The worst cut for an extraction comes when its files are on disk and their
// labels are not, so the agent is stopped and the disks are synced first.
func TestPowerCutInAnExtractionLowersNoLabelOnce(t *testing.T) {
	var disks []vm.Disk
	for _, name := range []string{"state", "ext4", "xfs", "btrfs"} {
		disks = append(disks, newDisk(t, name, 320))
	}
	guest := start(t, vm.Config{Disks: disks, Script: `
		mkfs.ext4 -q /dev/disk/state
		for fs in ext4 xfs btrfs; do mkfs.$fs -q /dev/disk/$fs >/dev/null; done` + mountArchiveDisks + `
		mkdir -p /srv/tree/secret-dir; cd /srv/tree
		for i in $(seq 100); do echo secret >secret$i; echo plain >plain$i; echo secret >secret-dir/secret$i; done
		ln secret1 secret-again; ln -s secret secret-link
		macagent label set -R 2:0:0x1 secret*
		macagent label set 3:0:0x1 $(seq -f secret-dir/secret%g 10 19)
		macagent archive create /srv/tree.tar .
		for fs in ext4 xfs btrfs; do
			for i in $(seq 99); do
				mkdir /mnt/$fs/$i
				macagent archive extract /srv/tree.tar --to /mnt/$fs/$i
				macagent archive create /mnt/$fs/$i/all.tar .
			done 2>&1 | cat &
		done
		until [ -e /mnt/ext4/2 -a -e /mnt/xfs/2 -a -e /mnt/btrfs/2 ]; do sleep 0.2; done
		next=$(($(ls /mnt/ext4 | wc -l) + 1))
		until [ -e /mnt/ext4/$next/plain50 ]; do :; done
		kill -STOP $agent; sync; echo stopped; sleep 999`})
	if _, err := guest.Expect("stopped"); err != nil {
		t.Fatal(err)
	}
	if err := guest.PowerCut(); err != nil {
		t.Fatal(err)
	}

	output := run(t, vm.Config{Disks: disks, Script: mountArchiveDisks + `
		macagent exec --label 3:High:-1 --priv chmac -- sh -c '
			{ grep -rl secret /mnt; find /mnt -name "secret*" -o -lname secret; } | sort -u | xargs macagent label get -nP'`})
	checked, held, higher := 0, 0, regexp.MustCompile(`(secret-dir/secret1\d|all\.tar)$`)
	for line := range strings.Lines(output) {
		var level, integrity, categories int
		var path string
		if _, err := fmt.Sscanf(line, "%d:%d:%v\t%s", &level, &integrity, &categories, &path); err != nil {
			continue
		}
		if checked++; strings.Contains(path, ".macagent-") {
			held++
		}
		if level < 2 || categories != 1 || level < 3 && higher.MatchString(path) {
			t.Errorf("too low: %s", line)
		}
	}
	if t.Logf("%d secrets checked, %d of them still waiting for their names", checked, held); checked < 600 || strings.Count(output, "/1/all.tar") != 3 {
		t.Error("the first extractions or archives are missing")
	}
}
