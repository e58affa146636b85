//go:build guest

package guest

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"
)

// Worker is a process at one label that performs actions until it is stopped. What an action
// opens or stores in a package-level variable is there for the next.
type Worker struct {
	// PID is the process's id; `macagent exec` replaces itself with its command.
	PID      int
	subject  Subject
	cmd      *exec.Cmd
	stderr   strings.Builder
	in, out  *os.File
	requests *gob.Encoder
	replies  *gob.Decoder
	stopped  bool
}

// Start starts a worker of the test's own, which is stopped when the test ends.
func (s Subject) Start() *Worker {
	s.host.t.Helper()
	w := s.start()
	s.host.t.Cleanup(w.Stop)
	return w
}

func (s Subject) start() *Worker {
	t := s.host.t
	t.Helper()
	stdin, in, err := os.Pipe()
	must(t, err)
	out, stdout, err := os.Pipe()
	must(t, err)
	w := &Worker{subject: s, in: in, out: out, requests: gob.NewEncoder(in), replies: gob.NewDecoder(out)}
	w.cmd = s.cmd(context.Background(), []string{self, "worker"})
	w.cmd.Stdin, w.cmd.Stdout, w.cmd.Stderr = stdin, stdout, &w.stderr
	must(t, errors.Join(w.cmd.Start(), stdin.Close(), stdout.Close()))
	w.PID = w.cmd.Process.Pid
	w.receive("start")
	return w
}

// Do performs an action and waits for its outcome.
func (w *Worker) Do(action Action, args ...any) *Outcome {
	w.subject.host.t.Helper()
	return w.Begin(action, args...)()
}

// Begin starts an action and returns the function that waits for its outcome.
func (w *Worker) Begin(action Action, args ...any) (wait func() *Outcome) {
	t := w.subject.host.t
	t.Helper()
	o := w.subject.begin(fmt.Sprintf("%s %.200q", action, words(args)))
	subject := w.subject
	o.again = func() *Outcome {
		if w.stopped {
			return subject.DoOnce(action, args...)
		}
		return w.Do(action, args...)
	}
	must(t, w.requests.Encode(request{action, words(args)}))
	return func() *Outcome {
		t.Helper()
		answer := w.receive(o.what)
		o.PID, o.Output, o.Errno = w.PID, answer.Output, answer.Errno
		if answer.Error != "" {
			o.Err = errors.New(answer.Error)
		}
		return o
	}
}

func (w *Worker) receive(what string) reply {
	t := w.subject.host.t
	t.Helper()
	must(t, w.out.SetReadDeadline(time.Now().Add(10*patience)))
	var answer reply
	if err := w.replies.Decode(&answer); err != nil {
		w.Stop()
		t.Fatalf("the worker of %v did not answer %s: %v (%v)\n%s",
			w.subject, what, err, w.cmd.ProcessState, w.stderr.String())
	}
	return answer
}

// Stop kills the worker and waits until it is gone.
func (w *Worker) Stop() {
	if w.stopped {
		return
	}
	w.stopped = true
	// Closing its input also ends a worker that the tests may not signal.
	_ = errors.Join(w.in.Close(), w.cmd.Process.Kill(), w.cmd.Wait(), w.out.Close())
}

func (h *Host) stopWorkers() {
	for _, w := range h.workers {
		w.Stop()
	}
}
