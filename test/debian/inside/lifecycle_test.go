//go:build debian

package inside

import (
	"errors"
	"io/fs"
	"os"
	"sync/atomic"
	"testing"
	"time"
)

const agentPID = "$(systemctl show --value -p MainPID macagent)"

// noGap tries to read a secret for as long as during takes.
func noGap(t *testing.T, during func()) {
	t.Helper()
	var stop atomic.Bool
	defer stop.Store(true)
	outcome := make(chan error, 1)
	go func() {
		for {
			_, err := os.ReadFile("/srv/secret/plan")
			if !errors.Is(err, fs.ErrPermission) || stop.Load() {
				outcome <- err
				return
			}
			time.Sleep(5 * time.Millisecond)
		}
	}()
	during()
	stop.Store(true)
	if err := <-outcome; !errors.Is(err, fs.ErrPermission) {
		t.Errorf("reading the secret gave %v", err)
	}
	prints(t, atSecret+"'cat /srv/secret/plan'", "plan")
}

func testWatchdog(t *testing.T) {
	// It has been up for longer than its watchdog allows, or soon will be.
	eventually(t, "test $(ps -o etimes= -p "+agentPID+") -gt 90")
	prints(t, "systemctl show --value -p NRestarts macagent", "0")
	noGap(t, func() {
		sh(t, "kill -STOP "+agentPID)
		eventually(t, "test $(systemctl show --value -p NRestarts macagent) = 1 && systemctl is-active macagent")
	})
	sh(t, "journalctl -b -u macagent | grep 'Watchdog timeout'")
}

func testUpgrade(t *testing.T) {
	session := openTerminal(t, "env MACAGENT_LABEL=2:0:1 su - alice").expect(prompt)
	noGap(t, func() {
		sh(t, "cp /etc/macagent/config.yaml /root; echo 'nonesuch: 1' >>/etc/macagent/config.yaml")
		fails(t, "dpkg -i /srv/test/next.deb", "nonesuch")
		sh(t, "cp /root/config.yaml /etc/macagent; dpkg --configure macagent")
		eventually(t, "macagent status --json | grep -F 0.0.2")
		before := sh(t, "echo "+agentPID)
		sh(t, "dpkg -i /srv/test/next.deb; test "+agentPID+" != "+before+"; macagent status")
	})
	session.send("macagent id -n; exit\n").expect("2:0:0x1")
	prints(t, "macagent label get -n /usr/bin/macagent | cut -f1", "0:63:0x0")
}

// TestInstalledAndUpgraded is the short life of a host.
func TestInstalledAndUpgraded(t *testing.T) {
	setUpSite(t)
	t.Run("ssh", testSSH)
	t.Run("upgrade", testUpgrade)
}

// TestPermissive runs with macagent.mode=permissive.
func TestPermissive(t *testing.T) {
	start := time.Now()
	prints(t, "cat /srv/secret/plan", "plan")
	if len(denials(t, start)) == 0 {
		t.Error("the read was not reported")
	}
	prints(t, ssh+"alice@guest 'touch /var/tmp/made; macagent label get -n /var/tmp/made'", "1:0:0x1 /var/tmp/made")
	sh(t, "macagent mode enforce")
	fails(t, "cat /srv/secret/plan", "Permission denied")
}

// TestSwitchedOff runs with macagent.mode=off, on a kernel where the agent cannot start.
func TestSwitchedOff(t *testing.T) {
	prints(t, "systemctl is-system-running --wait", "running")
	fails(t, "macagent doctor", "lsm=")
	fails(t, "macagent run", "macagent.mode=off")
	prints(t, ssh+"alice@guest cat /srv/secret/plan", "plan")

	sh(t, "mv /usr/bin/macagent /usr/bin/macagent.away")
	defer sh(t, "mv /usr/bin/macagent.away /usr/bin/macagent")
	prints(t, ssh+"admin@guest sudo id -un", "root")
}

// TestRemoved takes the package away and brings it back, and then does so from a clone's files.
func TestRemoved(t *testing.T) {
	gone := func() {
		t.Helper()
		prints(t, ssh+"alice@guest cat /srv/secret/plan", "plan")
		prints(t, "test ! -e /sys/fs/bpf/macagent -a ! -e /usr/bin/macagent; find /etc/systemd -name 'macagent*'; cat /etc/pam.d/common-* | grep -c macagent || true", "0")
	}
	back := func() {
		t.Helper()
		fails(t, "cat /srv/secret/plan", "Permission denied")
		prints(t, ssh+"alice@guest macagent id -n", "1:0:0x1 none")
		prints(t, "systemctl is-enabled macagent; macagent label get -n /run/systemd/private", "enabled 0:63:0x0 /run/systemd/private")
	}
	back()
	sh(t, "dpkg -r macagent")
	gone()
	sh(t, "dpkg -i /srv/test/next.deb")
	back()
	sh(t, "dpkg -P macagent")
	gone()
	sh(t, "dpkg-deb -x /srv/test/next.deb /tmp/stage; /srv/test/packaging/install.sh /tmp/stage")
	back()
	sh(t, "make -s -f /srv/test/mk/host.mk uninstall")
	gone()
}
