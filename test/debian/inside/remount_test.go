//go:build debian

package inside

import "testing"

func dataIsMountedAndClassified(t *testing.T) {
	t.Helper()
	prints(t, "findmnt -no FSTYPE /data", "ext4")
	prints(t, "macagent exec --label 2 -- cat /data/file", "plan")
	fails(t, "cat /data/file", "Permission denied")
}

func TestRemounted(t *testing.T) {
	prints(t, "dpkg --compare-versions $(dpkg-query -Wf '${Version}' mount) ge 2.41", "")
	sh(t, `mkdir /data; truncate -s 16M /srv/data.img; mkfs.ext4 -q /srv/data.img
		echo '/srv/data.img /data ext4 loop 0 0' >>/etc/fstab
		systemctl daemon-reload
		mount /data; echo plan >/data/file
		macagent label set -R 2 /data`)
	eventually(t, "umount /data")

	prints(t, "mount /data", "")
	dataIsMountedAndClassified(t)

	prints(t, "mount -o remount,noatime /data; mountpoint /data", "/data is a mountpoint")
	sh(t, "systemctl restart data.mount")
	dataIsMountedAndClassified(t)
	sh(t, "macagent exec --label 0:High --priv readsearch -- fstrim /data")
}

func TestSoftRebooted(t *testing.T) {
	prints(t, "systemctl show --value -p SoftRebootsCount", "1")
	prints(t, "systemctl is-active local-fs.target data.mount macagent", "active active active")
	dataIsMountedAndClassified(t)
	sh(t, "macagent status")
}
