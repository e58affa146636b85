package units

import (
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"

	"macagent/internal/labels"
	"testing/fstest"
)

func TestNamesAreCompletedOrRefused(t *testing.T) {
	for text, want := range map[string]string{
		"nginx": "nginx.service", "php8.4-fpm": "php8.4-fpm.service", "a@.service": "a@.service", `a@b\x2dc`: `a@b\x2dc.service`,
		"socket": "socket.service", "ssh.socket": "", "": "", "../a": "", "a*": "", "-a": "", "@a": "", "a\n": "", "a b": "",
		strings.Repeat("a", maxName): "",
	} {
		if name, err := Name(text); name != want || (err == nil) != (want != "") {
			t.Errorf("Name(%q) = %q, %v; want %q", text, name, err, want)
		}
	}
}

func TestTheNearestNameCoversAnInstance(t *testing.T) {
	for unit, want := range map[string]string{
		"a.service": "[a.service]", "a@.service": "[a@.service a.service]", "a@b.service": "[a@b.service a@.service a.service]",
	} {
		if got := fmt.Sprint(Covering(unit)); got != want {
			t.Errorf("%s is covered by %s, want %s", unit, got, want)
		}
	}
}

func TestEveryCoveredUnitHasADropIn(t *testing.T) {
	secret := labels.Subject{Label: labels.Label{Classification: labels.Classification{Level: 2}}}
	files := DropIns{"a.service": secret, "b.service": secret, "b@.service": {}, "c@1.service": {}}.files()
	private := map[string]bool{}
	for path, text := range files {
		private[strings.Split(path, "/")[4]] = strings.Contains(text, "PrivateTmp")
	}
	want := map[string]bool{"a.service.d": true, "a@.service.d": true, "b.service.d": true, "b@.service.d": false, "c@1.service.d": false}
	if !maps.Equal(private, want) {
		t.Errorf("got %v, want %v", private, want)
	}
}

func TestAUnitDeclaresOnlyPlacesOfItsOwn(t *testing.T) {
	shown := parseUnits("Id=a.service\nPIDFile=/var/run/a/x/a.pid\nStateDirectory=a \"b c\"\nRuntimeDirectory=systemd\n" +
		"ReadWritePaths=-/var/log/a /etc/a /var /run /var/lib/dpkg/x\n\nId=b.service\nPIDFile=/run/b.pid\n")
	for i, want := range []string{
		"[{/run/a runtime directory} {/run/a/x/a.pid pid file} {/var/lib/a directory} {/var/lib/b c directory} {/var/log/a directory}]",
		"[{/run/b.pid pid file}]",
	} {
		if got := fmt.Sprint(shown[i].Declared()); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestAPackageLeadsToItsPlaces(t *testing.T) {
	host := fstest.MapFS{
		"usr/lib/tmpfiles.d/db.conf": {Data: []byte("# d /run/no\nd /var/run/sockets 2775 db\nd /run/lock 1777\nL /run/link\n")},
		"etc/logrotate.d/db":         {Data: []byte("/var/log/logs/*.log \"/var/log/db.log\" /var/log/*.err {\n weekly\n}\n")},
	}
	files := []string{"/usr/lib/tmpfiles.d/db.conf", "/etc/logrotate.d/db", "/var/lib", "/var/lib/data/x", "/var/lib/systemd/x"}
	places := guess([]string{"db-server", "systemd"}, files, func(name string) ([]byte, error) { return fs.ReadFile(host, name[1:]) })
	want := []Place{
		{"/run/db", Directory}, {"/run/sockets", Directory}, {"/var/cache/db", Directory}, {"/var/lib/data", Directory},
		{"/var/lib/db", Directory}, {"/var/log/db", Directory}, {"/var/log/db.log", File}, {"/var/log/logs", Directory},
		{"/var/spool/db", Directory},
	}
	if !slices.Equal(places, want) {
		t.Errorf("got  %v\nwant %v", places, want)
	}
}

func TestTheHostsOwnPathsAreRefused(t *testing.T) {
	for _, path := range []string{"", "srv", "/", "/etc/", "/srv/../usr", "/var/run", "/var/log", "/var/lib/macagent", "/run/systemd", "/dev/shm", "/a\x00"} {
		if _, err := CheckPath(path); err == nil {
			t.Errorf("%q was accepted", path)
		}
	}
	for _, path := range []string{"/srv/www", "/etc/redis", "/var/lib/private/a", "/run/systemd/timesync"} {
		if got, err := CheckPath(path + "/"); got != path {
			t.Errorf("%s: got %q, %v", path, got, err)
		}
	}
}
