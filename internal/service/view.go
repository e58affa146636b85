package service

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/resolve"
)

// view is the filesystem as one caller may see it. Its methods are used within
// Caller.user.Do, so that ordinary permissions apply as well.
type view struct {
	*Service
	caller Caller
	origin resolve.Origin
}

// found is an object that a path led to.
type found struct {
	*resolve.Node
	object maps.Object
}

// hidden is the refusal to show an object that the caller may not read.
type hidden struct {
	refusal
	label labels.Label // for the audit trail only
}

func (h hidden) Unwrap() error { return h.refusal }

func (s *Service) viewOf(c Caller, call *control.Call) (*view, error) {
	if len(call.Files) == 0 {
		return nil, errors.New("bad request: the descriptor of the caller's root is missing")
	}
	origin := resolve.Origin{
		Root: call.Files[0], Cwd: -1, PID: c.PID, UID: c.user.UID,
		ProcessLinks: c.user.UID == 0 && c.Privileges.Has(labels.Chmac),
	}
	if len(call.Files) > 1 {
		origin.Cwd = call.Files[1]
	}
	return &view{s, c, origin}, nil
}

// decide is the kernel's verdict on an object's contents or entries.
func decide(s labels.Subject, o maps.Object, access labels.Access) labels.Rule {
	object := labels.Object{Label: o.Label, IsDir: o.IsDir(), IsProcess: o.IsProcess, Sealed: o.Sealed, Unsure: o.Unsure}
	return labels.DecideObject(s, object, access)
}

// mayRead is what the kernel would answer if the caller read the object itself.
func (s *Service) mayRead(c Caller, o maps.Object) labels.Rule {
	if s.deps.Maps.Permissive() {
		return labels.Allowed
	}
	return decide(c.Subject, o, labels.Read)
}

// attributes returns o as stat sees it: a seal covers only the contents.
func attributes(o maps.Object) maps.Object {
	o.Sealed = false
	return o
}

// maySee returns nil if the caller may learn the label of o and, when o is a
// directory, those of its entries.
func (v *view) maySee(o maps.Object) error {
	if v.caller.Privileges.Has(labels.Chmac) {
		return nil
	}
	if rule := v.mayRead(v.caller, o); rule != labels.Allowed {
		return hidden{refusal{rule, unix.EACCES.Error()}, o.Label}
	}
	return nil
}

// observer is told of each directory and link on the way that the caller may see.
type observer func(way found, trail resolve.Trail)

// open returns the object at path, if the caller may see it and all on the way.
func (v *view) open(path control.Name, follow bool, observe observer) (found, error) {
	node, err := v.origin.Open(string(path), follow, func(n *resolve.Node, trail resolve.Trail) error {
		if observe == nil && v.caller.Privileges.Has(labels.Chmac) {
			return nil
		}
		object, err := v.deps.Maps.Inspect(n.FD)
		if err == nil {
			err = v.maySee(object)
		}
		if err == nil && observe != nil {
			observe(found{n, object}, trail)
		}
		return err
	})
	if err != nil {
		return found{}, err
	}
	f, err := v.inspect(node)
	if err != nil {
		node.Close()
	}
	return f, err
}

// inspect returns the object behind n, if the caller may see it.
func (v *view) inspect(n *resolve.Node) (found, error) {
	object, err := v.deps.Maps.Inspect(n.FD)
	if err == nil {
		err = v.maySee(attributes(object))
	}
	if err != nil {
		return found{}, err
	}
	return found{n, object}, nil
}

// auditHidden reports a refusal to show path as the kernel would report a
// refused stat, so that asking the agent is no quieter. It is called outside
// Caller.user.Do, as it may open files.
func (v *view) auditHidden(path control.Name, err error) {
	if h, refused := errors.AsType[hidden](err); refused {
		_ = v.audit(v.caller, event.Event{Action: event.AccessDenied, Access: labels.Read, Path: string(path), Object: h.label}, err)
	}
}

func pathError(path control.Name, err error) error { return fmt.Errorf("%s: %w", path, err) }
