//go:build guest

package guest

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"macagent/internal/labels"
)

// Outcome is how an action or command ended. Its checks stop the test when they fail.
type Outcome struct {
	// Err is nil on success. Errno belongs to an action, Status and Stderr to a command.
	Err            error
	Errno          syscall.Errno
	Status         int
	Output, Stderr string
	PID            int

	t       *testing.T
	subject Subject
	what    string
	command bool
	events  *EventLog
	// again repeats an action, by the same subject on the same object.
	again func() *Outcome
}

func (s Subject) begin(what string) *Outcome {
	return &Outcome{t: s.host.t, subject: s, what: what, events: s.host.Events()}
}

func (o *Outcome) fail(format string, args ...any) {
	o.t.Helper()
	o.t.Fatalf("as %v, %s: %s\nerror: %v\noutput: %.2000q\nstderr: %.2000s\nevents: %.3000s",
		o.subject, o.what, fmt.Sprintf(format, args...), o.Err, o.Output, o.Stderr, o.events)
}

// Allowed checks that the act succeeded.
func (o *Outcome) Allowed() *Outcome {
	o.t.Helper()
	if o.Err != nil {
		o.fail("want success")
	}
	return o
}

// Succeeds is Allowed, for a command.
func (o *Outcome) Succeeds() *Outcome {
	o.t.Helper()
	return o.Allowed()
}

// Prints checks that the act succeeded with exactly this output.
func (o *Outcome) Prints(want string) *Outcome {
	o.t.Helper()
	if o.Allowed().Output != want {
		o.fail("want output %q", want)
	}
	return o
}

// Exits checks a command's exit status.
func (o *Outcome) Exits(status int) *Outcome {
	o.t.Helper()
	if !o.command || o.Status != status {
		o.fail("want exit status %d", status)
	}
	return o
}

// Says checks that each text is somewhere in the output or on stderr.
func (o *Outcome) Says(texts ...string) *Outcome {
	o.t.Helper()
	for _, text := range texts {
		if !strings.Contains(o.Output+o.Stderr, text) {
			o.fail("want it to say %q", text)
		}
	}
	return o
}

// Fails checks that an action failed with this errno.
func (o *Outcome) Fails(errno syscall.Errno) *Outcome {
	o.t.Helper()
	if o.Errno != errno {
		o.fail("want %q", errno)
	}
	return o
}

// Refused checks that an action failed with EACCES or EPERM, or that a command failed. It looks
// for no event, so it serves while the agent is down.
func (o *Outcome) Refused() *Outcome {
	o.t.Helper()
	if o.Err == nil || !o.command && o.Errno != syscall.EACCES && o.Errno != syscall.EPERM {
		o.fail("want a refusal")
	}
	return o
}

// Denied checks that the act was Refused and Reported, and returns the event.
func (o *Outcome) Denied(rule string) Event {
	o.t.Helper()
	return o.Refused().Reported(rule)
}

// Reported waits for a denial under this rule, logged since the act began, of the subject's
// label and by the act's process or a younger one. It does not look at how the act ended.
func (o *Outcome) Reported(rule string) Event {
	o.t.Helper()
	event, found := o.events.find(func(e Event) bool {
		return e.IsDenial() && e.Macagent.Rule == rule && e.Process.PID >= o.PID &&
			(o.subject.label == "" || e.Macagent.Subject == numeric(o.t, o.subject.label))
	})
	if !found {
		o.fail("want a denial event with rule %q", rule)
	}
	return event
}

// numeric returns a label in the form that events and `-n` use.
func numeric(t testing.TB, text string) string {
	t.Helper()
	var label labels.Label
	must(t, label.UnmarshalText([]byte(text)))
	return label.String()
}
