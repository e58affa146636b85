//go:build debian

package inside

import (
	"testing"
	"time"
)

// asService runs a script as root in a service at a label.
func asService(label, script string) string {
	return "systemd-run --quiet --wait --pipe --collect -p User=root -p PAMName=macagent-service" +
		" -p RuntimeDirectory=probe -E MACAGENT_LABEL=" + label + " sh -ec '" + script + "'"
}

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
	t.Run("low service", testLowService)
	t.Run("dpkg", testDpkg)
	t.Run("watchdog", testWatchdog)
	t.Run("upgrade", testUpgrade)
}

func testLowService(t *testing.T) {
	sh(t, `systemd-run --quiet --wait -u talker -p User=root -p PAMName=macagent-service -p RuntimeDirectory=talker \
		-E MACAGENT_LABEL=0:1 sh -ec 'touch /run/talker/pid; echo by-stdout; logger by-syslog; echo by-stream | systemd-cat'`)
	for _, text := range []string{"by-stdout", "by-syslog", "by-stream"} {
		eventually(t, "journalctl -b -o cat | grep -x "+text)
	}

	sh(t, "loginctl enable-linger root")
	defer sh(t, "loginctl disable-linger root")
	eventually(t, "systemctl is-active user@0")
	for name, script := range map[string]string{
		"edit /etc":       "echo >>/etc/motd",
		"add to /usr":     "touch /usr/bin/added",
		"add to /boot":    "touch /boot/added",
		"replace a tree":  "mv /var/spool /var/moved && mv /var/moved /var/spool",
		"add a unit":      "touch /run/systemd/system/added.service",
		"add a generator": "mkdir /run/systemd/system-generators",
		"systemd":         "systemctl start cron",
		"systemd-run":     "systemd-run --quiet true",
		"signal systemd":  "kill -USR1 1",
		"root's manager":  "XDG_RUNTIME_DIR=/run/user/0 systemctl --user daemon-reload",
		"D-Bus":           "busctl call org.freedesktop.DBus / org.freedesktop.DBus GetId",
		"udev":            "udevadm control --ping",
		"crontab":         "echo | crontab -",
		"cron.d":          "touch /etc/cron.d/added",
		"root's ssh keys": "echo >>/root/.ssh/authorized_keys",
		"dpkg's scripts":  "touch /var/lib/dpkg/info/cron.postinst",
		"the PAM module":  "touch /usr/lib/macagent/pam_macagent.so",
	} {
		t.Run(name, func(t *testing.T) {
			start := time.Now()
			if out, err := try(asService("0:1", script)); err == nil {
				t.Errorf("a low service could: %s\n%s", script, out)
			}
			eventually(t, "macagent events --json --since "+start.UTC().Format(time.RFC3339Nano)+` | grep '"rule":"integrity"'`)
			sh(t, asService("0:High", script))
		})
	}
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
