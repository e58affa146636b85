//go:build boot && slow

package boot

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"macagent/test/vm"
)

// releasedCommit made database 1 and pinned maps 1.
const releasedCommit = "3e7cd3a"

const releasedKernel = vm.Linux612AMD64

// buildReleased needs a clone with the history.
func buildReleased(t *testing.T) string {
	t.Helper()
	root, err := vm.Root()
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	cmd := exec.Command("bash", "-euo", "pipefail", "-c",
		`git -C "$0" archive $1 | tar -x; go build -ldflags='-s -w' ./cmd/macagent`, root, releasedCommit)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "CGO_ENABLED=0", "GOARCH="+releasedKernel.Arch())
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("build commit %s: %v\n%s", releasedCommit, err, out)
	}
	return filepath.Join(dir, "macagent")
}

const releasedTools = rebootTools + `
	set -x
	refused() { if "$@" 2>/dev/null; then echo "allowed: $*"; exit 1; fi; }
	as_released_left_it() {
		secret /mnt/ext4/tree/file /mnt/ext4/shared/made /mnt/ext4/by-policy
		macagent label get /mnt/ext4/by-policy | grep Restricted
		macagent events | grep /mnt/ext4/by-policy
	}
`

const upgradeFromReleased = `
	for disk in state ext4; do mkfs.ext4 -q /dev/disk/$disk; done
	mount /dev/disk/state /var/lib/macagent
	mount_all ext4
	cd /mnt/ext4
	mkdir tree shared /tmp/memory
	echo plan | tee tree/file by-policy /tmp/memory/file >/dev/null
	echo '{levels: {Restricted: 1}, paths: [{path: /mnt/ext4/by-policy, label: Restricted}]}' >policy.yaml

	PATH=/released:$PATH
	start_agent
	macagent apply policy.yaml
	macagent label set -R 1 tree /tmp/memory
	macagent label set 2:0:0:ccnr shared
	macagent backup /mnt/ext4/backup
	refused cat by-policy
	queue=$(macagent exec --label 1 -- sh -ec 'echo plan >shared/made; ipcmk -Q')
	queue=${queue##* }
	# One process must keep its label and its stream, and one must never get in.
	macagent exec --label 1 -- sh -ec 'until [ -e /tmp/upgraded ]; do cat tree/file >/dev/null; sleep 0.2; done
		macagent id -n' | cat >/tmp/session &
	session=$!
	(set +x; until [ -e /tmp/upgraded ]; do { read -r _ <tree/file && echo gap; } 2>/dev/null || sleep 0.05; done >/tmp/gaps) &
	prober=$!
	until macagent ps -n | grep -q '1:0:0x0.*sh'; do sleep 0.5; done

	kill $agent
	wait $agent
	[ ! -u /mnt/ext4 ]
	PATH=${PATH#/released:}
	cd / # or the agent would keep the disk busy
	start_agent
	cd /mnt/ext4
	touch /tmp/upgraded
	wait $session $prober
	grep -q '^1:0:0x0' /tmp/session
	[ ! -s /tmp/gaps ]
	macagent events | grep -q upgrade
	as_released_left_it
	secret /tmp/memory/file
	refused ipcrm -q $queue
	macagent exec --label 1 -- ipcrm -q $queue

	# Its command line goes on working, and its smaller tables are shared fairly.
	/released/macagent status
	/released/macagent exec --label 1 -- cat tree/file
	macagent exec --label 1 --user alice -- guest.test action queues-until-refused 2>&1 | grep 'no space'
	macagent status | grep 'a reboot enlarges it'
	macagent exec --label 2 -- ipcmk -Q

	# The disk now carries its labels: a copy under another UUID is closed, and can be adopted.
	cd /
	timeout 60 sh -c 'until [ -u /mnt/ext4 ] && umount /mnt/ext4; do sleep 0.5; done'
	cp /dev/disk/ext4 /dev/disk/copy
	e2fsck -fp /dev/disk/copy
	tune2fs -U random /dev/disk/copy
	mount /dev/disk/copy /mnt/ext4
	refused ls /mnt/ext4
	macagent adopt /mnt/ext4
	ls /mnt/ext4
	as_released_left_it
	kill $agent
	wait $agent
	sync`

const rebootAfterUpgrade = `
	mount /dev/disk/state /var/lib/macagent
	mount_all ext4
	start_agent
	as_released_left_it
	macagent label clear -R /mnt/ext4/tree
	macagent unload
	wait $agent
	macagent restore /mnt/ext4/backup
	start_agent
	secret /mnt/ext4/tree/file`

// The released binary knows no kernel after 6.12.
func TestAnUpgradeFromTheReleasedBinaryAndARebootOnce(t *testing.T) {
	disks := []vm.Disk{newDisk(t, "state", 320), newDisk(t, "ext4", 64), newDisk(t, "copy", 64)}
	run(t, vm.Config{
		Kernel: releasedKernel, Disks: disks, Tests: true, Script: releasedTools + upgradeFromReleased,
		Files: map[string]string{"/released/macagent": buildReleased(t)},
	})
	run(t, vm.Config{Disks: disks, Script: releasedTools + rebootAfterUpgrade})
}
