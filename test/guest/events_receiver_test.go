//go:build guest

package guest

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"macagent/contrib"
	"macagent/test/certs"
)

const receivedPath = "/var/log/macagent-received.log"

// rsyslog is Debian's rsyslogd on the shipped snippets.
type rsyslog struct {
	t     *testing.T
	certs certs.Set
	cmd   *exec.Cmd
}

func startRsyslog(t *testing.T) *rsyslog {
	r := &rsyslog{t: t, certs: certs.New(t)}
	snippets, err := fs.Sub(contrib.Files, "rsyslog")
	must(t, err)
	must(t, os.RemoveAll("/etc/rsyslog.d"))
	must(t, os.RemoveAll(receivedPath))
	must(t, os.CopyFS("/etc/rsyslog.d", snippets))
	must(t, os.Mkdir("/etc/rsyslog.d/macagent", 0o700))
	for name, file := range map[string]string{
		"ca.pem": r.certs.CAFile, "receiver.pem": r.certs.ServerCert, "receiver.key": r.certs.ServerKey,
	} {
		must(t, os.Symlink(file, "/etc/rsyslog.d/macagent/"+name))
	}
	// As in Debian's own rsyslog.conf, other inputs come before the snippets.
	must(t, os.WriteFile("/etc/rsyslog.conf", []byte("module(load=\"imuxsock\")\n$IncludeConfig /etc/rsyslog.d/*.conf\n"), 0o600))
	r.start()
	t.Cleanup(func() {
		r.end(syscall.SIGKILL)
		must(t, os.RemoveAll(receivedPath))
	})
	return r
}

func (r *rsyslog) start() {
	r.cmd = exec.Command("rsyslogd", "-n", "-iNONE")
	r.cmd.Stdout, r.cmd.Stderr = os.Stdout, os.Stderr
	must(r.t, r.cmd.Start())
	eventually(r.t, "rsyslog to listen", func() bool {
		tcp, _ := os.ReadFile("/proc/net/tcp")
		udp, _ := os.ReadFile("/proc/net/udp")
		return bytes.Contains(tcp, []byte(":158A 00000000:0000 0A")) && // 5514
			bytes.Contains(tcp, []byte(":1972 00000000:0000 0A")) && bytes.Contains(udp, []byte(":158A"))
	})
}

func (r *rsyslog) end(signal syscall.Signal) {
	if r.cmd.ProcessState == nil {
		must(r.t, r.cmd.Process.Signal(signal))
		_ = r.cmd.Wait() // It reports the signal.
	}
}

// tlsSink is the agent's side of the TLS snippet, as a YAML list item.
func (r *rsyslog) tlsSink() string {
	return "{type: syslog, address: 'tls://127.0.0.1', ca_file: " + r.certs.CAFile +
		", cert_file: " + r.certs.ClientCert + ", key_file: " + r.certs.ClientKey + "}"
}

// wholeLines returns the finished lines of a file, without their ends.
func wholeLines(path string) []string {
	data, _ := os.ReadFile(path) // Absent until the first line.
	lines := strings.Split(string(data), "\n")
	return lines[:len(lines)-1]
}

// auditRecord has the fields that Event leaves out.
type auditRecord struct {
	Event struct {
		ID, Action, Outcome, Reason string
	}
	Process struct {
		PID              int
		Name, Executable string
	}
	User      struct{ ID, Name string }
	File      struct{ Path string }
	Container struct{ ID string }
	Macagent  struct {
		Subject, Object, Previous, Privileges, Mode string
		SubjectName                                 string `json:"subject_name"`
		ObjectName                                  string `json:"object_name"`
		ObjectType                                  string `json:"object_type"`
		Count                                       int
		Truncated                                   bool
		Login                                       struct{ ID, Name string }
		Cgroup                                      struct{ Path string }
		Lost                                        struct{ Stage string }
		Base64                                      struct{ Path, Name []byte }
	}
}

func parseAudit(t *testing.T, line string) (r auditRecord) {
	t.Helper()
	if err := json.Unmarshal([]byte(line), &r); err != nil {
		t.Fatalf("%v in %.500q", err, line)
	}
	return r
}

// awaitAction waits for an event with the action.
func awaitAction(t *testing.T, log *EventLog, action string) auditRecord {
	t.Helper()
	return parseAudit(t, log.Wait(action, func(e Event) bool { return e.Event.Action == action }).Line)
}
