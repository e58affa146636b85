//go:build debian

package inside

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/creack/pty"
)

// patience bounds every wait. Only a failing test uses it up.
const patience = 5 * time.Minute

// ssh logs in over the guest's own loopback.
const ssh = "ssh -F /root/ssh/config "

func TestMain(m *testing.M) {
	if cmdline, _ := os.ReadFile("/proc/cmdline"); !strings.Contains(string(cmdline), " MACAGENT_GUEST=") {
		fmt.Fprintln(os.Stderr, "these tests change users and logins, and run only in a throwaway guest: use `make debian`")
		os.Exit(2)
	}
	os.Exit(m.Run())
}

func try(script string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "bash", "-ec", script)
	cmd.WaitDelay = 10 * time.Second
	out, err := cmd.CombinedOutput()
	return strings.TrimSpace(string(out)), err
}

// sh runs a script that must succeed, as root at the system label.
func sh(t *testing.T, script string) string {
	t.Helper()
	out, err := try(script)
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return out
}

// prints checks all of a script's output, taking any white space for one space.
func prints(t *testing.T, script, want string) {
	t.Helper()
	if out, err := try(script); err != nil || strings.Join(strings.Fields(out), " ") != want {
		t.Errorf("%s: %v\n%s\nwant: %s", script, err, out, want)
	}
}

// fails checks that a script fails and says why.
func fails(t *testing.T, script, why string) {
	t.Helper()
	if out, err := try(script); err == nil || !strings.Contains(out, why) {
		t.Errorf("%s: %v\n%s\nwant a failure with: %s", script, err, out, why)
	}
}

func eventually(t *testing.T, script string) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Second) {
		out, err := try(script)
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("never succeeded: %s: %v\n%s", script, err, out)
		}
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}

// denials describes what has been denied since a time.
func denials(t *testing.T, since time.Time) []string {
	t.Helper()
	// Events keep their order, so once this one is there all earlier ones are.
	marker := fmt.Sprint("/srv/secret/marker", time.Now().UnixNano())
	prints(t, "macagent exec --label 2:0:1 -- touch "+marker, "")
	sh(t, "macagent label set 2:0:3 "+marker+"; macagent exec --label 2:0:1 -- cat "+marker+" || true")
	eventually(t, "macagent events --json | grep denied | grep -F "+marker)

	var found []string
	for line := range strings.Lines(sh(t, "macagent events --json")) {
		var e struct {
			Time  time.Time `json:"@timestamp"`
			Event struct {
				Type   []string
				Reason string
			}
			Process  struct{ Name string }
			File     struct{ Path string }
			Macagent struct{ Subject, Object, Access string }
		}
		if err := json.Unmarshal([]byte(line), &e); err != nil {
			t.Fatalf("%v: %s", err, line)
		}
		if slices.Contains(e.Event.Type, "denied") && e.Time.After(since) && e.File.Path != marker {
			found = append(found, fmt.Sprintf("%s %v %s: %s", e.Process.Name, e.Macagent, e.File.Path, e.Event.Reason))
		}
	}
	return found
}

func noDenials(t *testing.T, since time.Time) {
	t.Helper()
	if found := denials(t, since); len(found) > 0 {
		t.Errorf("denied:\n%s", strings.Join(found, "\n"))
	}
}

// terminal is a program being used by a person.
type terminal struct {
	t      *testing.T
	file   *os.File
	mutex  sync.Mutex
	screen []byte // what no expect has matched yet
}

func openTerminal(t *testing.T, command string) *terminal {
	t.Helper()
	cmd := exec.Command("sh", "-c", "exec "+command)
	cmd.Env = append(os.Environ(), "TERM=vt100")
	file, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 24, Cols: 200})
	if err != nil {
		t.Fatal(err)
	}
	term := &terminal{t: t, file: file}
	done := make(chan struct{})
	go func() {
		for buffer := make([]byte, 4096); ; {
			// Reads fail while login hangs the terminal up and opens it again.
			n, err := file.Read(buffer)
			term.mutex.Lock()
			term.screen = append(term.screen, buffer[:n]...)
			term.mutex.Unlock()
			if err != nil {
				select {
				case <-done:
					return
				case <-time.After(50 * time.Millisecond):
				}
			}
		}
	}()
	t.Cleanup(func() {
		close(done)
		_ = cmd.Process.Kill() // It has usually exited.
		_ = cmd.Wait()
		file.Close()
	})
	return term
}

func (term *terminal) expect(pattern string) *terminal {
	term.t.Helper()
	want := regexp.MustCompile(pattern)
	for deadline := time.Now().Add(patience); ; time.Sleep(100 * time.Millisecond) {
		term.mutex.Lock()
		screen := term.screen
		at := want.FindIndex(screen)
		if at != nil {
			term.screen = screen[at[1]:]
		}
		term.mutex.Unlock()
		if at != nil {
			return term
		}
		if time.Now().After(deadline) {
			term.t.Fatalf("the terminal never showed %q, only %q", pattern, screen)
		}
	}
}

func (term *terminal) send(keys string) *terminal {
	term.t.Helper()
	if _, err := term.file.WriteString(keys); err != nil {
		term.t.Fatal(err)
	}
	return term
}
