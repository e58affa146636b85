package service

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"time"

	"macagent/internal/api"
	"macagent/internal/archive"
	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/registry"
	"macagent/internal/resolve"
)

// archiving is one request about an archive, and the [archive.Host] for it.
type archiving struct {
	*view
	reporter
	args  api.Archive
	job   archive.Job
	event event.Event
	held  nodes
}

// asCaller runs work on a thread that has the caller's permissions, and whose
// new files are what CreateAs says.
func (a *archiving) asCaller(work func() error) (err error) {
	var end context.CancelFunc
	a.ctx, end = context.WithCancel(a.ctx)
	defer end()
	defer a.held.close()
	runtime.LockOSThread()
	defer func() {
		// Otherwise the thread stays locked, and so ends with its goroutine.
		if maps.CreateAsAgent() == nil {
			runtime.UnlockOSThread()
		}
	}()
	return a.caller.user.Do(work)
}

// asAgent steps off that thread.
func asAgent(work func() error) error {
	done := make(chan error)
	go func() { done <- work() }()
	return <-done
}

func (a *archiving) Inspect(fd int) (maps.Object, error) { return a.deps.Maps.Inspect(fd) }
func (a *archiving) Flush() error                        { return asAgent(a.deps.Registry.Flush) }

func (a *archiving) CreateAs(label labels.Label, recorded bool) error {
	return a.deps.Maps.CreateAs(label, recorded)
}

func (a *archiving) MayRelabel(old, next labels.Label) error {
	return a.mayRelabel(a.caller, old, next)
}

func (a *archiving) Relabel(fd int, name string, label labels.Label, audited bool) error {
	return asAgent(func() error {
		change := a.change(&resolve.Node{FD: fd}, control.Name(name), label, false)
		results, err := a.commit(a.ctx, []registry.Change{change}, nil)
		if err == nil && audited {
			a.auditChange(a.caller, change, results[0])
		}
		return err
	})
}

// reporter keeps a client informed from the goroutine that does the work, and
// so notices when it has gone.
type reporter struct {
	ctx      context.Context
	call     *control.Call
	steps    int
	told     time.Time
	failures int
	gone     error
}

// stepsPerLook spares most steps a look at the clock.
const stepsPerLook = 32

func (r *reporter) Advance(objects int) error {
	if r.steps++; r.steps%stepsPerLook != 0 {
		return nil
	}
	if now := time.Now(); now.Sub(r.told) >= progressInterval {
		r.told = now
		r.tell(api.Notice{Progress: api.Progress{Objects: objects}})
	}
	if r.ctx.Err() != nil {
		return errors.New("the agent is stopping")
	}
	return r.gone
}

func (r *reporter) Warn(name, text string, failed bool) {
	if name != "" {
		text = control.Name(name).String() + ": " + text
	}
	if !failed {
		r.tell(api.Notice{Progress: api.Progress{Warning: text}})
		return
	}
	r.failures++
	r.tell(api.Notice{Failure: text})
}

func (r *reporter) tell(notice api.Notice) {
	if r.gone == nil && cmp.Or(r.call.Send(notice), r.call.Flush()) != nil {
		r.gone = errors.New("the command was interrupted")
	}
}
