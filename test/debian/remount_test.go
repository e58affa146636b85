//go:build debian

package debian

import "testing"

// A soft reboot starts the job afresh, so it runs twice in the one boot.
func TestAClassifiedFilesystemIsMountedAgain(t *testing.T) {
	newMachine(t).passes(t, "", `
		if [ -e /srv/data.img ]; then
			exec build/amd64/debian.test -test.v -test.run='^TestSoftRebooted$'
		fi
		scripts/provision.sh install
		build/amd64/debian.test -test.v -test.run='^TestRemounted$'
		# Ending this job must not power the machine off.
		sed -i '/Action=/d' /etc/systemd/system/job.service
		systemctl daemon-reload
		sed -i 's/^After=.*/&\nSuccessAction=poweroff\nFailureAction=poweroff/' /etc/systemd/system/job.service
		systemctl soft-reboot
		sleep infinity`, "TestSoftRebooted")
}
