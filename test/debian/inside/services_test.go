//go:build debian

package inside

import (
	"strings"
	"testing"
	"time"
)

const (
	asClient   = "macagent exec --label 2:0:1 "
	asStranger = "macagent exec --label 2:0:2 "
	stockUnits = "nginx postgresql@17-main smbd redis-server"
)

// The disk was built without /dev/shm, where PostgreSQL would have chosen to keep shared memory.
// smbd would write its AppArmor profile and announce itself, which a classified process may not.
const stockSettings = `
sed -i 's/^dynamic_shared_memory_type.*/dynamic_shared_memory_type = posix/' /etc/postgresql/17/main/postgresql.conf
mkdir -p -m 777 /srv/secret /srv/share
grep -q srv/share /etc/samba/smb.conf || printf '[share]\npath = /srv/share\nguest ok = yes\nwritable = yes\n' >>/etc/samba/smb.conf
sed -i 's/^\[global\]$/&\nmulticast dns register = no/' /etc/samba/smb.conf
rm -rf /etc/apparmor.d/samba
macagent label set 2:0:1 /srv/secret
`

const servicesPolicy = `
services:
  nginx: {label: "2:0:1"}
  postgresql.service: {label: "2:0:1"}
  smbd: {label: "2:0:1", directories: [/srv/share]}
  redis: {label: "2:1:1"}
`

// TestServicesLabelled starts from a host that has just got the package.
func TestServicesLabelled(t *testing.T) {
	sh(t, stockSettings+"systemctl start nginx")
	since := time.Now()
	const nginx = "nginx.service: 2:0:0x1 /run/nginx.pid /var/lib/nginx/ /var/log/nginx/ "
	prints(t, "macagent service set -n --check nginx 2:0:1; macagent service list", nginx+"nothing was changed")
	prints(t, "macagent service set -n nginx 2:0:1", nginx+"all this is labelled when you run: systemctl restart nginx.service")
	sh(t, "systemctl restart nginx")

	write(t, "/root/services.yaml", servicesPolicy)
	sh(t, "macagent apply /root/services.yaml; systemctl enable --now "+stockUnits)
	prints(t, "macagent apply /root/services.yaml 2>/dev/null", "no changes")
	noDenials(t, since)

	t.Run("stock units", testStockUnits)
	t.Run("any unit", testAnyUnit)
	t.Run("ways across", testWaysAcross)
	t.Run("refusals", testServiceRefusals)

	// It covers /run, where the running services have files.
	since = time.Now()
	sh(t, "macagent apply /usr/share/macagent/system-integrity.yaml; systemctl reload nginx postgresql@17-main")
	testServing(t)
	noDenials(t, since)
}

// TestServicesRebooted finds the units started by the boot, under the integrity policy.
func TestServicesRebooted(t *testing.T) {
	uptime, err := time.ParseDuration(sh(t, "cut -d' ' -f1 /proc/uptime") + "s")
	if err != nil {
		t.Fatal(err)
	}
	booted := time.Now().Add(-uptime)
	sh(t, "systemctl start "+stockUnits)
	noDenials(t, booted)
	fails(t, "macagent exec --label 0 -- touch /run/low", "Permission denied")
	t.Run("stock units", testStockUnits)
	t.Run("any unit", testAnyUnit)
}

func testStockUnits(t *testing.T) {
	since := time.Now()
	testServing(t)
	sh(t, "systemctl reload nginx postgresql@17-main smbd; systemd-tmpfiles --create")

	// The second turn compresses what the first one moved.
	for range 2 {
		testServing(t)
		sh(t, asClient+"--user postgres -- psql -qc 'select nonsense' 2>/dev/null || true")
		sh(t, "systemd-run --quiet --wait --pipe logrotate --force /etc/logrotate.conf")
	}
	prints(t, asClient+"-- sh -c 'zgrep -l GET /var/log/nginx/access.log.2.gz; zgrep -l nonsense /var/log/postgresql/*.log.2.gz'",
		"/var/log/nginx/access.log.2.gz /var/log/postgresql/postgresql-17-main.log.2.gz")
	sh(t, "systemctl start logrotate.service")

	// One at a time, since together they can outlast the patience of a busy emulator.
	for _, name := range []string{"nginx-common", "nginx", "postgresql-common", "postgresql-17"} {
		sh(t, "DEBIAN_FRONTEND=noninteractive dpkg --force-unsafe-io --install /var/cache/apt/archives/"+name+"_*.deb")
	}
	testServing(t)
	sh(t, "systemctl stop "+stockUnits)
	prints(t, "systemctl is-active "+stockUnits+" || true; ls /run | grep -e nginx -e redis || true", "inactive inactive inactive inactive")
	sh(t, "systemctl start "+stockUnits)
	testServing(t)
	noDenials(t, since)

	for _, other := range []string{"", asStranger} {
		fails(t, other+"curl -sS --max-time 20 http://127.0.0.1/", "curl: (")
		fails(t, other+"psql -h /run/postgresql -c 'select 1'", "Permission denied")
		fails(t, other+"cat /var/log/nginx/access.log.2.gz", "Permission denied")
		fails(t, other+"cat /var/lib/postgresql/17/main/PG_VERSION", "Permission denied")
	}
}

// testServing asks each service for some work, as a client at its label.
func testServing(t *testing.T) {
	t.Helper()
	prints(t, asClient+`-- sh -ec "
		curl -sS -o /dev/null -w '%{http_code} ' http://127.0.0.1/
		setpriv --reuid postgres psql -qAtc 'create temp table t as select 42; table t'
		redis-cli save
		smbclient -N //127.0.0.1/share -c 'put /etc/hostname copy' >/dev/null 2>&1; cat /srv/share/copy"`, "200 42 OK guest")
	for line := range strings.Lines(sh(t, "macagent ps -n")) {
		fields := strings.Fields(line)
		if len(fields) > 5 && strings.HasPrefix(fields[3], "0:") {
			for _, daemon := range []string{"nginx", "postgres", "smbd", "redis-server"} {
				if strings.Contains(fields[5], daemon) {
					t.Errorf("unlabelled: %s", line)
				}
			}
		}
	}
}
