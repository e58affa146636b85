//go:build guest

package guest

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/sys/unix"
)

func TestEventsSayWhoAndWhere(t *testing.T) {
	host := anyHost(t)
	host.Configure("levels: {ДСП: 1, Секретно: 2}\n")
	secret := host.File("2")
	container := strings.Repeat("c0ffee12", 8)
	cgroup := "/docker-" + container + ".scope"
	must(t, os.MkdirAll("/sys/fs/cgroup"+cgroup, 0o755))
	const login = `echo 1001 >/proc/self/loginuid; echo $$ >/sys/fs/cgroup$1/cgroup.procs; shift; exec macagent "$@"`

	log := host.Events()
	host.Shell(login, cgroup, "exec", "--label", "1", "--priv", "sig", "--user", "alice", "--", "cat", secret).Refused()
	host.Shell(login, cgroup, "label", "set", "1", secret).Succeeds()
	host.As("1").Read(secret).Allowed()

	for action, want := range map[string]string{
		"session-started": "alice 1:0:0x0 sig 0:63:0x0>",
		"access-denied":   "alice 1:0:0x0 sig >2:0:0x0 " + secret,
		"label-changed":   "root 0:63:0x0 chmac,setmac,sig 2:0:0x0>1:0:0x0 " + secret,
	} {
		r := awaitAction(t, log, action)
		m := r.Macagent
		got := fmt.Sprintf("%s %s %s %s>%s %s", r.User.Name, m.Subject, m.Privileges, m.Previous, m.Object, r.File.Path)
		if strings.TrimSpace(got) != want || m.Login.Name != "bob" || m.Cgroup.Path != cgroup || r.Container.ID != container {
			t.Errorf("%s: got %q in %+v", action, got, r)
		}
	}
	if m := awaitAction(t, log, "access-denied").Macagent; !strings.HasPrefix(m.SubjectName, "ДСП") || !strings.HasPrefix(m.ObjectName, "Секретно") {
		t.Errorf("the label names are %q and %q", m.SubjectName, m.ObjectName)
	}
	when, err := time.Parse(time.RFC3339, log.Wait("the denial", Event.IsDenial).Timestamp)
	if age := time.Since(when); err != nil || age < 0 || age > 10*patience {
		t.Errorf("the denial is dated %v, error %v", when, err)
	}
}

func TestAdministrationIsRecorded(t *testing.T) {
	host := enforcingHost(t)
	file, log := host.File("1"), host.Events()
	byCommand := func(action, outcome string, command *Outcome) auditRecord {
		t.Helper()
		return parseAudit(t, log.Wait(action+" "+outcome, func(e Event) bool {
			return e.Event.Action == action && e.Event.Outcome == outcome && e.Process.PID == command.PID
		}).Line)
	}

	if r := byCommand("label-changed", "failure", host.As("1").Macagent("label", "clear", file).Refused()); r.Event.Reason == "" {
		t.Errorf("a refusal has no reason: %+v", r)
	}
	policy := host.WriteFile(host.Path("policy"), fmt.Sprintf("paths:\n  - {path: %s, label: '2'}\n", file))
	byCommand("policy-applied", "success", host.Macagent("apply", policy).Succeeds())
	for _, mode := range []string{"permissive", "enforce"} {
		if r := byCommand("mode-changed", "success", host.Macagent("mode", mode).Succeeds()); r.Macagent.Mode != mode {
			t.Errorf("switched to %s: %+v", mode, r)
		}
	}

	host.RestartAgent()
	awaitAction(t, log, "agent-stopped")
	if r := awaitAction(t, log, "agent-started"); r.Process.PID != host.AgentPID() || r.Macagent.Subject != "0:63:0x0" {
		t.Errorf("started by %+v", r)
	}
	byCommand("agent-unloaded", "success", host.Macagent("unload").Succeeds())
	host.StopAgent()
}

// openAs takes a process name, then opens a path that may be too long for one call.
var openAs = action("open-as", func(c *Call) error {
	if err := os.WriteFile("/proc/self/comm", []byte(c.Args[0]), 0); err != nil {
		return err
	}
	if err := os.Chdir(filepath.Dir(c.Args[1])); err != nil {
		return err
	}
	fd, err := unix.Open(filepath.Base(c.Args[1]), unix.O_RDONLY, 0)
	if err != nil {
		return err
	}
	return unix.Close(fd)
})

func TestHostileNamesGiveOneRecordEverywhere(t *testing.T) {
	host := anyHost(t)
	receiver, cefPath := startRsyslog(t), host.Path("cef")
	host.Configure("events: {metrics: {listen: '127.0.0.1:9464'}, sinks: [" + receiver.tlsSink() + ", {type: file, format: cef, path: " + cefPath + "}, " +
		"{type: syslog, address: 'tcp://127.0.0.1:5514', format: cef}, {type: syslog, address: 'udp://127.0.0.1:5514'}]}")

	dir := host.Path("dir")
	deep := dir
	for len(deep) < 4096-256 {
		deep += "/" + strings.Repeat("\x1b\xff", 100)
	}
	paths := map[string]string{ // by process name
		"two\nlines":    dir + "/two\nlines\r",
		`"q" \ | a=b`:   dir + `/"quoted" \ | cs3=none `,
		"\x1b[2J\u009b": dir + "/\x1b]0;title\a\u202e",
		"bad\xff\xd0":   dir + "/bad\xff\xd0",
		"план":          deep + "/" + strings.Repeat("\n", 4096-len(deep)-1),
	}
	for _, path := range paths {
		parent, err := os.OpenRoot(host.mkdir(filepath.Dir(path)))
		must(t, err)
		must(t, errors.Join(parent.WriteFile(filepath.Base(path), nil, 0o666), parent.Close()))
		host.Shell(`cd "$1"; exec macagent label set 2 "./$2"`, filepath.Dir(path), filepath.Base(path)).Succeeds()
	}
	for name, path := range paths {
		host.As("2").Do(openAs, name, path).Allowed()
		host.As("1").Do(openAs, name, path).Denied("level")
	}

	denials := func(path string) (found []string) {
		for _, line := range wholeLines(path) {
			if strings.Contains(line, "access-denied") && strings.Contains(line, "1:0:0x0") {
				found = append(found, strings.TrimPrefix(line, "\ufeff"))
			}
		}
		return found
	}
	eventually(t, "every sink", func() bool { return len(denials(receivedPath)) >= 3*len(paths) && len(denials(cefPath)) >= len(paths) })
	for _, line := range append(wholeLines(receivedPath), wholeLines(cefPath)...) {
		line = strings.TrimPrefix(line, "\ufeff")
		printable := utf8.ValidString(line) && !strings.ContainsFunc(line, func(r rune) bool { return !unicode.IsGraphic(r) })
		if !printable || !strings.HasSuffix(line, "}}") && !strings.Contains(line, " outcome=") {
			t.Errorf("a broken line: %.300q", line)
		}
	}
	copies := map[string]int{}
	for _, line := range append(denials(receivedPath), denials(cefPath)...) {
		if strings.HasPrefix(line, "CEF:0|") {
			copies[field(line, " externalId=", " ")]++
			continue
		}
		r := parseAudit(t, line)
		original := r.Macagent.Base64
		name, path := cmp.Or(string(original.Name), r.Process.Name), cmp.Or(string(original.Path), r.File.Path)
		if paths[name] != path {
			t.Errorf("process %q: recovered %q, want %q", name, path, paths[name])
		}
		copies[r.Event.ID]++
	}
	for id, n := range copies {
		if n != 4 || len(copies) != len(paths) {
			t.Errorf("event %s of %d reached the four sinks %d times", id, len(copies), n)
		}
	}
	eventually(t, "rsyslog to confirm the streams by closing them", func() bool {
		metrics := host.Command("wget", "-q", "-O", "-", "http://127.0.0.1:9464/metrics").Succeeds().Output
		return len(regexp.MustCompile(`sink_backlog_events\{.*\} 0\n`).FindAllString(metrics, -1)) == 5
	})
	host.StopAgent()
}

func TestRotatedLogsStaySealed(t *testing.T) {
	host := anyHost(t)
	path := filepath.Join(host.Dir(""), "log")
	host.Configure("events: {sinks: [{type: file, max_size_mb: 1, path: " + path + "}]}")
	host.As("1").DoOnce(hammer, host.File("2"), 2000, "n").Succeeds()
	eventually(t, "a rotation", func() bool { return len(wholeLines(path+".1")) > 0 && len(wholeLines(path)) > 0 })
	for _, log := range []string{path, path + ".1"} {
		host.As("0:1").Read(log).Denied("integrity")
		host.As("2:63").Read(log).Denied("level")
	}
}
