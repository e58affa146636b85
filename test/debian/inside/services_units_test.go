//go:build debian

package inside

import (
	"testing"
	"time"
)

// busyUnit uses all that systemd gives a service, under a user that does not exist.
const busyUnit = `[Service]
Type=notify
NotifyAccess=all
DynamicUser=yes
RuntimeDirectory=busy
StateDirectory=busy
CacheDirectory=busy
LogsDirectory=busy
WorkingDirectory=/var/lib/busy
ExecStart=sh -ec 'for d in /run/busy . /var/cache/busy /var/log/busy /tmp /var/tmp /dev/shm; do mkdir -p $$d/d; echo x >$$d/d/f; done; logger busy-line; systemd-notify --ready; exec sleep infinity'
`

// lastingUnit has no User=, and no process between its commands.
const lastingUnit = `[Service]
Type=oneshot
RemainAfterExit=yes
StateDirectory=lasting
ExecStart=sh -c 'macagent id -n >/var/lib/lasting/labels'
ExecReload=+sh -c 'macagent id -n >>/var/lib/lasting/labels'
ExecStop=sh -c 'macagent id -n >>/var/lib/lasting/labels'
`

func addUnit(t *testing.T, name, text string) {
	t.Helper()
	write(t, "/etc/systemd/system/"+name+".service", text)
}

func testAnyUnit(t *testing.T) {
	since := time.Now()
	addUnit(t, "busy", busyUnit)
	addUnit(t, "lasting", lastingUnit)
	sh(t, "macagent service set busy 2:0:1; macagent service set lasting 2:0:1 --priv sig; systemctl start busy lasting")
	prints(t, "macagent label get -n /run/busy/d/f /var/{lib,cache,log}/busy/d/f $(printf '%s/tmp/d/f ' {,/var}/tmp/systemd-private-*-busy.service-*) | grep -c 2:0:0x1", "6")
	eventually(t, asClient+"-- grep busy-line /var/log/macagent-sessions/2-0x1-none.log")
	prints(t, "journalctl -b | grep -c 'root: busy-line' || true", "0")
	sh(t, "systemctl restart busy; systemctl reload lasting; systemctl stop busy lasting")
	prints(t, asClient+"-- cat /var/lib/lasting/labels", "2:0:0x1 sig 2:0:0x1 sig 2:0:0x1 sig")
	eventually(t, "! ls /run /tmp /var/tmp | grep busy")
	noDenials(t, since)
}

// pryingUnit has a pid file and a log in directories that are not its own.
const pryingUnit = `[Service]
Type=oneshot
PIDFile=/run/prying.pid
StateDirectory=prying
ExecStart=sh -c 'exec >/var/lib/prying/done 2>/dev/null; for act in "touch /run/prying.pid" "rm /run/prying.pid" \
	"touch /run/other.pid" "mkdir /run/prying.pid" "ln -s /etc/passwd /run/prying.pid" "rm /run/bystander" "mv /run/bystander /run/prying.pid" \
	"cp /etc/hostname /var/log/prying.log" "touch /var/log/other.log"; do $$act && echo $$act; done; true'
`

const pryingRotation = `/var/log/prying.log {
	rotate 3
	compress
	create
}
/var/log/nginx/access.log {
	rotate 1
	copy
	olddir /root/old
}
`

func testWaysAcross(t *testing.T) {
	addUnit(t, "prying", pryingUnit)
	sh(t, "touch /run/bystander; macagent label set 2:0:1 /run/bystander")
	sh(t, "macagent service set prying 2:0:1 --file /var/log/prying.log; systemctl start prying")
	prints(t, asClient+"-- cat /var/lib/prying/done", "touch /run/prying.pid rm /run/prying.pid cp /etc/hostname /var/log/prying.log")

	// The label alone opens none of the ways.
	fails(t, asClient+"-- touch /run/prying.pid", "Permission denied")
	fails(t, asClient+"-- env NOTIFY_SOCKET=/run/systemd/notify systemd-notify --no-block --status=secret", "Permission denied")

	// A log is rotated beside itself, and no copy of one is unclassified.
	write(t, "/root/rotation", pryingRotation)
	fails(t, "mkdir -p /root/old; logrotate --force --state /dev/null /root/rotation", "Permission denied")
	prints(t, asClient+"-- sh -c 'zcat /var/log/prying.log.1.gz; cat /var/log/prying.log'", "guest")
	fails(t, "cat /var/log/prying.log.1.gz", "Permission denied")
	prints(t, "cat /root/old/* 2>/dev/null || true", "")

	// Each keeper reads what it has to and no more, and only root can be one.
	sh(t, "mkdir -p -m 755 /opt/as; for name in logrotate dpkg; do cp /usr/bin/cat /opt/as/$name; done")
	sh(t, "/opt/as/logrotate /var/log/nginx/error.log; /opt/as/dpkg /run/nginx.pid /var/lib/postgresql/17/main/postgresql.auto.conf")
	fails(t, "/opt/as/dpkg /var/log/nginx/error.log", "Permission denied")
	for _, keeper := range []string{"logrotate", "dpkg"} {
		fails(t, "/opt/as/"+keeper+" /var/lib/postgresql/17/main/PG_VERSION", "Permission denied")
		fails(t, "/opt/as/"+keeper+" /run/bystander", "Permission denied")
	}
	fails(t, "cat /run/nginx.pid", "Permission denied")
	fails(t, "setpriv --reuid nobody /opt/as/dpkg /run/nginx.pid", "Permission denied")
	fails(t, "macagent exec --label 0:High -- /opt/as/dpkg /run/nginx.pid", "Permission denied")
}

func testServiceRefusals(t *testing.T) {
	before := sh(t, "macagent service list")
	for command, why := range map[string]string{
		"macagent service set nosuch 1":                  "no such unit",
		"macagent service set ssh.socket 1":              "is a socket unit",
		"macagent service set macagent 1":                "the agent's own",
		"macagent service set nginx 2:0:1:ccnr":          "cannot have the flag",
		"macagent service set nginx 1":                   "would lower",
		"macagent service set nmbd 3:0:1":                "smbd.service has /",
		"macagent service set nginx 2:0:1 --dir /etc":    "the whole host",
		"macagent service set nginx 2:0:1 --dir /nosuch": "no such file",
		"macagent service clear cron":                    "has no label",
		"macagent service enter nginx":                   "only systemd",
		asClient + "-- macagent service clear nginx":     "needs root at the label",
	} {
		fails(t, command, why)
	}
	if after := sh(t, "macagent service list"); after != before {
		t.Errorf("the services were\n%s\nand are now\n%s", before, after)
	}

	// Its log is above it now, and then its directory, on which systemd itself stumbles.
	sh(t, asClient+"-- rm /var/lib/prying/done; macagent label set 3:0:1 /var/log/prying.log")
	fails(t, "systemctl start prying", "failed")
	eventually(t, "journalctl -u prying | grep 'cannot get its label'")
	sh(t, "macagent label set 2:0:1 /var/log/prying.log; macagent label set -R 3:0:1 /var/lib/prying; systemctl start prying || true")
	prints(t, "macagent exec --label 3:0:1 -- ls /var/lib/prying", "")

	addUnit(t, "vain", "[Service]\nPAMName=macagent-service\nEnvironment=MACAGENT_LABEL=1\nExecStart=sleep infinity\n")
	sh(t, "systemctl start vain; macagent service list 2>&1 | grep 'vain.service runs unlabelled'; systemctl stop vain")

	addUnit(t, "plain", "[Service]\nType=oneshot\nExecStart=macagent id -n\nStandardOutput=append:/run/plain\n")
	sh(t, "macagent service set plain 0:2; systemctl start plain; macagent service clear plain; systemctl start plain")
	prints(t, "grep : /run/plain; ls /etc/systemd/system | grep plain", "0:2:0x0 0:63:0x0 plain.service")
	eventually(t, "macagent events --json | grep -F plain.service | grep service-set")
	eventually(t, "macagent events --json | grep -F plain.service | grep service-cleared")
}
