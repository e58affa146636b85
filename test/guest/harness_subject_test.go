//go:build guest

package guest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// Subject starts processes at one label, through `macagent exec`. They run as root unless
// User says otherwise.
type Subject struct {
	host       *Host
	label      string
	privileges string
	user       string
	network    string
	files      []*os.File
}

// As returns the subject with this numeric label and no privileges.
func (h *Host) As(label string) Subject { return Subject{host: h, label: label} }

// System returns the subject that the tests themselves run as.
func (h *Host) System() Subject { return Subject{host: h} }

// Priv gives the subject privileges.
func (s Subject) Priv(privileges ...string) Subject {
	s.privileges = strings.Join(privileges, ",")
	return s
}

// User runs the subject as "alice" (uid 1000) or "bob" (1001).
func (s Subject) User(name string) Subject {
	s.user = name
	return s
}

// On starts the subject's processes in a network namespace that `ip netns` has named.
func (s Subject) On(network string) Subject {
	s.network = network
	return s
}

// With lets the subject's processes inherit files, as descriptors 3, 4 and so on.
func (s Subject) With(files ...*os.File) Subject {
	s.files = files
	return s
}

func (s Subject) String() string {
	if s.label == "" {
		return strings.TrimSpace("the system subject " + s.network)
	}
	return strings.Join(strings.Fields(s.label+" "+s.privileges+" "+s.user+" "+s.network), " ")
}

// Cmd prepares a command at the subject's label, for a test that connects its own streams.
// It is killed when the test ends.
func (s Subject) Cmd(argv ...string) *exec.Cmd { return s.cmd(s.host.t.Context(), argv) }

func (s Subject) cmd(ctx context.Context, argv []string) *exec.Cmd {
	if s.label != "" {
		launch := []string{agentPath, "exec", "--label", s.label}
		if s.privileges != "" {
			launch = append(launch, "--priv", s.privileges)
		}
		if s.user != "" {
			launch = append(launch, "--user", s.user)
		}
		argv = slices.Concat(launch, []string{"--"}, argv)
	}
	if s.network != "" {
		argv = append([]string{"nsenter", "--net=/run/netns/" + s.network}, argv...)
	}
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.ExtraFiles = s.files
	cmd.WaitDelay = 5 * time.Second
	return cmd
}

// Command runs a program to its end.
func (s Subject) Command(argv ...string) *Outcome {
	s.host.t.Helper()
	o := s.begin(fmt.Sprintf("%q", argv))
	ctx, cancel := context.WithTimeout(context.Background(), 10*patience)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := s.cmd(ctx, argv)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	must(s.host.t, cmd.Start())
	if o.Err = cmd.Wait(); errors.Is(o.Err, exec.ErrWaitDelay) {
		o.Err = nil // It left a process in the background.
	}
	must(s.host.t, ctx.Err())
	o.PID, o.Status, o.command = cmd.Process.Pid, cmd.ProcessState.ExitCode(), true
	o.Output, o.Stderr = stdout.String(), stderr.String()
	return o
}

// Shell runs a script with `sh -e`, with the arguments as $1, $2 and so on.
func (s Subject) Shell(script string, args ...string) *Outcome {
	s.host.t.Helper()
	return s.Command(append([]string{"sh", "-ec", script, "sh"}, args...)...)
}

// Macagent runs the command line tool.
func (s Subject) Macagent(args ...string) *Outcome {
	s.host.t.Helper()
	return s.Command(append([]string{agentPath}, args...)...)
}

// Do performs an action in the subject's worker, a process that lasts for the test, so the
// action must leave it fit for the next. A subject With files gets a new process each time.
func (s Subject) Do(action Action, args ...any) *Outcome {
	s.host.t.Helper()
	if len(s.files) > 0 {
		return s.DoOnce(action, args...)
	}
	w := s.host.workers[s.String()]
	if w == nil || w.stopped {
		w = s.start()
		s.host.workers[s.String()] = w
	}
	w.subject = s // Failures belong to the subtest that is asking now.
	return w.Do(action, args...)
}

// DoOnce performs an action in a process of its own, which it may chroot, unshare or setuid.
func (s Subject) DoOnce(action Action, args ...any) *Outcome {
	s.host.t.Helper()
	w := s.start()
	defer w.Stop()
	return w.Do(action, args...)
}

var (
	readFile = action("read-file", func(c *Call) error {
		data, err := os.ReadFile(c.Args[0])
		_, _ = c.Write(data) // The buffer cannot fail.
		return err
	})
	appendToFile = action("append-to-file", func(c *Call) error {
		f, err := os.OpenFile(c.Args[0], os.O_WRONLY|os.O_APPEND, 0)
		if err != nil {
			return err
		}
		_, err = f.WriteString("more\n")
		return errors.Join(err, f.Close())
	})
	executeFile = action("execute-file", func(c *Call) error { return exec.Command(c.Args[0]).Run() })
	createFile  = action("create-file", func(c *Call) error { return os.WriteFile(c.Args[0], []byte(contents), 0o666) })
	listDir     = action("list-dir", func(c *Call) error {
		entries, err := os.ReadDir(c.Args[0])
		for _, entry := range entries {
			fmt.Fprintln(c, entry.Name())
		}
		return err
	})
)

// Read reads a whole file into the outcome's Output.
func (s Subject) Read(path string) *Outcome { return s.onPath(readFile, path) }

// Write appends to a file.
func (s Subject) Write(path string) *Outcome { return s.onPath(appendToFile, path) }

// Exec runs a file made by Host.Program.
func (s Subject) Exec(path string) *Outcome { return s.onPath(executeFile, path) }

// Create makes a file.
func (s Subject) Create(path string) *Outcome { return s.onPath(createFile, path) }

// List puts a directory's names, one a line, into the outcome's Output.
func (s Subject) List(path string) *Outcome { return s.onPath(listDir, path) }

func (s Subject) onPath(action Action, path string) *Outcome {
	s.host.t.Helper()
	return s.Do(action, path)
}
