//go:build debian

package inside

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// TestRebooted is the first boot with the system-integrity policy.
func TestRebooted(t *testing.T) {
	t.Run("clean boot", func(t *testing.T) {
		prints(t, "systemctl is-system-running --wait; systemctl --failed --no-legend", "running")
		prints(t, ssh+"admin@guest sudo true", "")
		var booted time.Time
		if err := booted.UnmarshalText([]byte(sh(t, `date -Is -d "$(uptime -s)"`))); err != nil {
			t.Fatal(err)
		}
		noDenials(t, booted)
	})
	t.Run("order", func(t *testing.T) {
		sh(t, `at() { systemctl show --value -p "$1TimestampMonotonic" "$2"; }
			for unit in ssh cron dbus getty@tty1 systemd-logind systemd-user-sessions; do
				test "$(at ActiveEnter macagent)" -lt "$(at InactiveExit $unit)"
			done`)
	})
	t.Run("labels last", func(t *testing.T) {
		prints(t, atSecret+"'cat note; macagent label get -n note; ls /tmp'", "high 2:0:0x1 note")
		prints(t, "macagent status | grep -ci 'crash\\|uncertain' || true", "0")
	})
	t.Run("virtual console", testVirtualConsole)
	t.Run("low service", testLowService)
	t.Run("dpkg", testDpkg)
	t.Run("watchdog", testWatchdog)
	t.Run("upgrade", testUpgrade)
}

// Each works for a High service and for no other.
var systemChanges = []string{
	"echo >>/etc/motd",
	"touch /usr/bin/added",
	"touch /boot/added",
	"mv /var/spool /var/moved && mv /var/moved /var/spool",
	"touch /var/lib/dpkg/info/cron.postinst",
	"echo >>/root/.ssh/authorized_keys",
	"touch /run/systemd/system/added.service",
	"mkdir /run/systemd/system-generators",
	"systemctl start cron",
	"systemd-run --quiet true",
	"kill -CHLD 1",
	"XDG_RUNTIME_DIR=/run/user/0 systemctl --user show-environment",
	"busctl call org.freedesktop.DBus / org.freedesktop.DBus GetId",
	"udevadm control --ping",
	"echo | crontab -",
	"touch /etc/cron.d/added",
}

func testLowService(t *testing.T) {
	sh(t, "loginctl enable-linger root")
	defer sh(t, "loginctl disable-linger root")
	eventually(t, "systemctl is-active user@0")

	script := "touch /run/probe/pid && echo own-directory; logger by-syslog; echo by-stream | systemd-cat\n"
	for _, change := range systemChanges {
		script += fmt.Sprintf("if (%s) >/dev/null 2>&1; then echo 'did: %[1]s'; else echo 'refused: %[1]s'; fi\n", change)
	}
	write(t, "/etc/probe.sh", script+"echo finished\n")
	probe := func(unit, label, verdict string) {
		sh(t, "systemd-run --quiet --wait -u "+unit+" -p User=root -p PAMName=macagent-service -p RuntimeDirectory=probe"+
			" -E MACAGENT_LABEL="+label+" sh /etc/probe.sh")
		eventually(t, "journalctl -b -o cat -u "+unit+" | grep -x finished")
		journal := strings.Split(sh(t, "journalctl -b -o cat"), "\n")
		want := []string{"own-directory", "by-syslog", "by-stream"}
		for _, change := range systemChanges {
			want = append(want, verdict+change)
		}
		for _, line := range want {
			if !slices.Contains(journal, line) {
				t.Errorf("at %s, the journal lacks %q", label, line)
			}
		}
	}
	start := time.Now()
	probe("low", "0:1", "refused: ")
	reported := strings.Join(denials(t, start), "\n")
	for _, path := range []string{"/etc/motd", "/run/systemd/private", "/run/dbus/system_bus_socket", "/var/spool/cron"} {
		if !strings.Contains(reported, path) {
			t.Errorf("no event names %s:\n%s", path, reported)
		}
	}
	probe("high", "0:High", "did: ")
}

func testDpkg(t *testing.T) {
	start := time.Now()
	sh(t, `cd /tmp; mkdir -p sample/{DEBIAN,etc,usr/share/sample}
		printf '%s\n' 'Package: sample' 'Version: 1' 'Architecture: all' 'Maintainer: none' 'Description: sample' >sample/DEBIAN/control
		printf '#!/bin/sh\nsed -i s/a/b/ /etc/sample\n' >sample/DEBIAN/postinst; chmod +x sample/DEBIAN/postinst
		echo a | tee sample/etc/sample >sample/usr/share/sample/data
		dpkg-deb -b sample`)
	for range 2 {
		sh(t, ssh+"admin@guest sudo dpkg -i /tmp/sample.deb")
		prints(t, "macagent label get -n /etc/sample /usr/share/sample{,/data} /var/lib/dpkg/{status,info/sample.postinst} | cut -f1",
			"0:63:0x0 0:63:0x0:iinh 0:63:0x0 0:63:0x0 0:63:0x0")
	}
	sh(t, "dpkg -P sample")
	noDenials(t, start)
}
