//go:build receivers

package contrib_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/events/sink"
)

func unpackDebs(t *testing.T, packages ...string) string {
	t.Helper()
	cmd := exec.Command("../scripts/unpack-debs.sh", packages...)
	cmd.Stderr = os.Stderr
	dir, err := cmd.Output()
	eventtest.Must(t, err)
	return strings.TrimSpace(string(dir))
}

func TestAlertRules(t *testing.T) {
	promtool := filepath.Join(unpackDebs(t, "prometheus"), "usr/bin/promtool")
	for _, args := range [][]string{{"check", "rules", "prometheus/macagent.yml"}, {"test", "rules", "prometheus/macagent_test.yml"}} {
		if out, err := exec.Command(promtool, args...).CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", args, err, out)
		}
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func freePort(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	eventtest.Must(t, err)
	defer listener.Close()
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	return port
}

// receiver is one of Debian's daemons on loopback. It runs the shipped file,
// with only its ports and its output moved.
type receiver struct {
	dir   string
	ports map[string]string // by framing
}

func newReceiver(t *testing.T) receiver {
	return receiver{t.TempDir(), map[string]string{"octet-counted": freePort(t), "newline": freePort(t)}}
}

func (r receiver) start(t *testing.T, config, root string, argv ...string) {
	config = strings.NewReplacer("5514", r.ports["octet-counted"], "5515", r.ports["newline"], "/var/log", r.dir).Replace(config)
	eventtest.Must(t, os.WriteFile(filepath.Join(r.dir, "config"), []byte(config), 0o600))
	libraries, _ := filepath.Glob(root + "/usr/lib/*")
	more, _ := filepath.Glob(root + "/lib/*")
	cmd := exec.Command(filepath.Join(root, argv[0]), argv[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = r.dir, os.Stdout, os.Stderr
	cmd.Env = []string{"LD_LIBRARY_PATH=" + strings.Join(append(libraries, more...), ":")}
	eventtest.Must(t, cmd.Start())
	t.Cleanup(func() {
		eventtest.Must(t, cmd.Process.Kill())
		_ = cmd.Wait() // It reports the signal.
	})
	for _, port := range r.ports {
		eventually(t, argv[0]+" to listen", func() bool {
			conn, err := net.Dial("tcp", "127.0.0.1:"+port)
			return err == nil && conn.Close() == nil
		})
	}
}

// check sends 200 events in each format and framing, and wants a line for each.
func (r receiver) check(t *testing.T) {
	var list []event.Event
	for i := range 200 {
		e := eventtest.ExampleDenial()
		e.Path = fmt.Sprintf("/srv/план\n12 <84>/%03d", i)
		list = append(list, e)
	}
	list[7].Path = strings.Repeat("\x01", 4000) + list[7].Path // makes a record of 30 KB
	read := 0
	for framing, port := range r.ports {
		for _, format := range []string{"ecs", "cef"} {
			deliver(t, sink.Config{Type: "syslog", Address: "tcp://127.0.0.1:" + port, Format: format, Framing: framing}, list...)
			var lines []string
			eventually(t, fmt.Sprint(format, " lines, ", framing), func() bool {
				stored, _ := os.ReadFile(filepath.Join(r.dir, "macagent-received.log")) // absent at first
				lines = strings.Split(string(stored), "\n")[read:]
				return len(lines) > len(list)
			})
			read += len(list)
			for i, line := range lines[:len(lines)-1] {
				whole := strings.HasPrefix(line, "CEF:0|") && strings.HasSuffix(line, "outcome=failure") &&
					strings.Contains(line, fmt.Sprintf(`/srv/план\\x0a12 <84>/%03d `, i))
				if format == "ecs" {
					whole = eventtest.ParseLines(t, []byte(line))[0].File.Path == list[i].Path
				}
				if !whole {
					t.Fatalf("%s, %s: line %d is %.600q", format, framing, i, line)
				}
			}
		}
	}
}

func TestRsyslog(t *testing.T) {
	root, r := unpackDebs(t, "rsyslog", "libestr0", "libfastjson4", "liblognorm5"), newReceiver(t)
	r.ports["newline"] = r.ports["octet-counted"]
	modules, _ := filepath.Glob(root + "/usr/lib/*/rsyslog")
	r.start(t, recipe(t, "rsyslog/50-macagent.conf"), root, "usr/sbin/rsyslogd", "-n", "-iNONE", "-f", r.dir+"/config", "-M", modules[0])
	r.check(t)
}

func TestSyslogNG(t *testing.T) {
	root := unpackDebs(t, "syslog-ng-core", "libcap2", "libglib2.0-0", "libivykis0", "libjson-c5", "libnet1", "libpcre3", "libwrap0", "libnsl2")
	r := newReceiver(t)
	modules, _ := filepath.Glob(root + "/usr/lib/syslog-ng/[0-9]*")
	config := fmt.Sprintf("@version: %s\n%s", filepath.Base(modules[0]), recipe(t, "syslog-ng/macagent.conf"))
	r.start(t, config, root, "usr/sbin/syslog-ng", "--foreground", "--no-caps", "--module-path", modules[0],
		"-f", r.dir+"/config", "-R", r.dir+"/persist", "-p", r.dir+"/pid", "-c", r.dir+"/control")
	r.check(t)
}
