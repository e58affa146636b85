//go:build boot && slow

package boot

import (
	"slices"
	"testing"

	"macagent/test/vm"
)

const rebootTools = `
	mount_all() { for type; do mkdir -p /mnt/$type; mount -t $type /dev/disk/$type /mnt/$type; done; }
	secret() {
		for path; do
			if cat $path 2>/dev/null; then echo "$path is open"; exit 1; fi
		done
		macagent exec --label 1 -- cat "$@" >/dev/null
	}
	mkdir -p /var/lib/macagent
`

// The ext4 disk gets more new records than the kernel's journal holds.
const firstBoot = `
	mkfs.ext4 -q /dev/disk/state
	mount /dev/disk/state /var/lib/macagent
	for type in ext4 xfs btrfs vfat; do mkfs.$type /dev/disk/$type >/dev/null 2>&1; done
	mount_all ext4 xfs btrfs vfat
	start_agent
	cd /mnt
	echo plan >vfat/file
	for type in ext4 xfs btrfs; do
		mkdir -p $type/tree/sub $type/shared
		echo plan | tee $type/tree/sub/file $type/file $type/open $type/doomed >/dev/null
	done
	macagent label set -R 1 */tree ext4/file xfs/file btrfs/file */doomed vfat
	macagent label set 2:0:0:ccnr */shared

	macagent exec --label 1 -- sh -ec '
		touch /mnt/ext4/shared/started
		until [ -e /tmp/killed ]; do sleep 0.2; done
		for type in ext4 xfs btrfs; do echo plan | tee $type/tree/meanwhile $type/shared/meanwhile >/dev/null; done
		cd ext4/shared
		seq 8500 | xargs touch' &
	writer=$!
	until ls ext4/shared | grep -q started; do sleep 0.2; done
	kill -KILL $agent
	wait $agent || touch /tmp/killed
	wait $writer
	start_agent
	macagent unload
	wait $agent

	# Unseen by the programs, so its record stays, and another file takes its inode number.
	for type in ext4 xfs btrfs; do
		number=$(stat -c %i $type/doomed)
		rm $type/doomed
		umount $type
		mount_all $type
		echo plan >$type/heir
		[ $type = btrfs ] || [ $(stat -c %i $type/heir) = $number ]
	done
	sync`

const secondBoot = `
	mount /dev/disk/state /var/lib/macagent
	mount_all ext4
	cat /mnt/ext4/tree/sub/file /mnt/ext4/file # in the kernel's memory before the programs are
	start_agent
	if macagent status | grep warning; then exit 1; fi
	kill -STOP $agent
	mount_all xfs btrfs vfat
	cd /mnt
	# Named one by one, since a pattern passes over what it cannot stat.
	files="ext4/file xfs/file btrfs/file vfat/file"
	[ $(cat $files 2>&1 | grep -c 'Permission denied') = 4 ]
	cat */open */heir
	kill -CONT $agent
	secret $files
	for type in ext4 xfs btrfs; do secret $type/tree/sub/file $type/tree/meanwhile $type/shared/meanwhile; done
	[ $(macagent label get -R -n ext4/shared | grep -c '^1:0:0x0') = 8502 ]`

func TestLabelsOutlastAReboot(t *testing.T) {
	var disks []vm.Disk
	for _, name := range []string{"state", "ext4", "xfs", "btrfs", "vfat"} {
		disks = append(disks, newDisk(t, name, 320))
	}
	run(t, vm.Config{Disks: disks, Script: rebootTools + firstBoot})
	slices.Reverse(disks)
	disks[1], disks[2] = disks[2], disks[1] // so that the middle one moves too
	run(t, vm.Config{Disks: disks, Script: rebootTools + secondBoot})
}
