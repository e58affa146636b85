package service

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/registry"
	"macagent/internal/resolve"
)

const (
	// maxPathInput is well above all the arguments that execve can pass.
	maxPathInput     = 16 << 20
	progressInterval = 100 * time.Millisecond
)

func (s *Service) setLabel(ctx context.Context, c Caller, call *control.Call) error {
	var args api.SetLabel
	if err := call.Args(&args); err != nil {
		return err
	}
	label, err := s.Names().Parse(string(args.Label))
	if err != nil {
		return err
	}
	attempt := event.Event{Action: event.LabelChanged, Path: string(args.First), Object: label, Recursive: args.Recursive}
	if err := c.need(labels.Chmac); err != nil {
		return s.audit(c, attempt, cannot(err, "set the label of %s", args.First))
	}
	v, err := s.viewOf(c, call)
	if err != nil {
		return err
	}
	more, err := control.ReadInput[control.Name](call, maxPathInput)
	if err != nil {
		return err
	}

	var changes []registry.Change
	var held nodes
	defer held.close()
	for _, path := range append([]control.Name{args.First}, more...) {
		err := c.user.Do(func() error {
			f, err := v.open(path, args.Follow, nil)
			if err != nil {
				return err
			}
			held = append(held, f.Node)
			change := v.change(f.Node, path, label, args.Recursive)
			change.Keep = args.Keep
			changes = append(changes, change)
			if !args.Recursive {
				return nil
			}
			warnOfLink(call, f.Node, path, label)
			return v.maySearch(f.Node, path)
		})
		if err != nil {
			return cannot(err, "set the label of %s", path)
		}
	}
	if args.Check {
		return s.checkLabel(ctx, changes, args.RefuseLowering, call)
	}
	if args.RefuseLowering {
		s.refuseLowering(changes)
	}
	results, err := s.commit(ctx, changes, call)
	if err != nil {
		if failed, ok := errors.AsType[*registry.Error](err); ok {
			attempt.Path = failed.Path
		}
		return s.audit(c, attempt, err)
	}
	total := 0
	for i, result := range results {
		s.auditChange(c, changes[i], result)
		total += result.Objects
	}
	s.warnOfLowering(call, sumLowered(results), "to change only part of a label, use --keep")
	s.warnOfHolders(c, changes, call)
	return call.Send(api.Progress{Objects: total})
}

func (s *Service) checkLabel(ctx context.Context, changes []registry.Change, refuseLowering bool, call *control.Call) error {
	results, err := s.preview(ctx, changes, call)
	if err != nil {
		return err
	}
	lowered := sumLowered(results)
	preview := api.Preview{Lowered: lowered.Objects, Highest: s.show(lowered.Highest)}
	for _, result := range results {
		preview.Objects += result.Objects
		preview.Changed += result.Changed
	}
	if err := call.Send(api.Progress{Preview: &preview}); err != nil || !refuseLowering {
		return err
	}
	return s.refuseIfLowered(lowered)
}

// nodes are held open until a change is over.
type nodes []*resolve.Node

func (held *nodes) close() {
	for _, n := range *held {
		n.Close()
	}
}

// maySearch refuses a tree that ordinary permissions keep the caller out of in
// part. The registry walks it with the agent's.
func (v *view) maySearch(n *resolve.Node, path control.Name) error {
	if v.caller.user.UID == 0 {
		return nil
	}
	return resolve.Walk(n, string(path), func(e resolve.Entry, err error) error {
		if err != nil {
			return pathError(control.Name(e.Path()), err)
		}
		return nil
	})
}

// warnOfLink speaks up when someone may believe that they have classified a
// tree and have only classified a link to it.
func warnOfLink(call *control.Call, n *resolve.Node, path control.Name, label labels.Label) {
	if call != nil && n.IsLink() && label.Classification != (labels.Classification{}) {
		_ = call.Send(api.Progress{Warning: fmt.Sprintf(
			"%s is a symbolic link, so only the link is labelled; for a directory that it leads to, add a slash", path)})
	}
}

func (v *view) change(n *resolve.Node, path control.Name, label labels.Label, recursive bool) registry.Change {
	return registry.Change{
		FD: n.FD, Path: n.Location(string(path)), Label: label, Recursive: recursive,
		Authorize: func(old, next labels.Label) error { return v.mayRelabel(v.caller, old, next) },
	}
}

// commit makes the changes. If call is not nil, it hears of the progress.
func (s *Service) commit(ctx context.Context, changes []registry.Change, call *control.Call) ([]registry.Result, error) {
	var seen atomic.Int64
	for i := range changes {
		last := 0
		changes[i].Progress = func(count int) {
			seen.Add(int64(count - last))
			last = count
		}
	}
	defer reportProgress(call, &seen)()
	return s.deps.Registry.SetMany(ctx, changes)
}

func (s *Service) auditChange(c Caller, change registry.Change, result registry.Result) {
	_ = s.audit(c, event.Event{
		Action: event.LabelChanged, Path: change.Path, Old: result.Old, Object: result.New,
		Recursive: change.Recursive, Objects: result.Objects,
		Lowered: result.Lowered.Objects, Declassified: result.Lowered.Declassified, Highest: result.Lowered.Highest,
	}, nil)
}

// reportProgress has a goroutine of its own, so that a client that has stopped
// reading does not stall a change in the middle.
func reportProgress(call *control.Call, seen *atomic.Int64) (stop func()) {
	done := make(chan struct{})
	var reporter sync.WaitGroup
	reporter.Go(func() {
		ticker := time.NewTicker(progressInterval)
		defer ticker.Stop()
		for call != nil {
			select {
			case <-done:
				return
			case <-ticker.C:
			}
			if call.Send(api.Progress{Objects: int(seen.Load())}) != nil || call.Flush() != nil {
				return
			}
		}
	})
	return func() {
		close(done)
		reporter.Wait()
	}
}
