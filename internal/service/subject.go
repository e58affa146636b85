package service

import (
	"context"
	"errors"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

func (s *Service) id(_ context.Context, c Caller, call *control.Call) error {
	return call.Send(api.Subject{Label: s.show(c.Label), Privileges: c.Privileges})
}

func (s *Service) parseSubject(text api.SubjectText) (labels.Subject, error) {
	label, err := s.Names().ParseSubject(string(text.Label))
	return labels.Subject{Label: label, Privileges: text.Privileges}, err
}

// launch returns the word to give to [maps.LabelNextExec]. The kernel checks
// the right to use it; checking here as well gives a reason, and keeps those
// without setmac from filling the table of classifications.
func (s *Service) launch(_ context.Context, c Caller, call *control.Call) error {
	var args api.Launch
	if err := call.Args(&args); err != nil {
		return err
	}
	next, err := s.parseSubject(args.SubjectText)
	if err != nil {
		return err
	}
	if err := s.mayLaunch(c, next); err != nil {
		denial := event.Event{Action: event.AccessDenied, Kind: maps.ObjectLabel, Access: labels.Exec, Object: next.Label}
		return s.audit(c, denial, cannot(err, "start a process at %s", s.Names().Format(next.Label)))
	}
	word, err := s.deps.Maps.EncodeSession(next, c.Caller)
	if err != nil {
		return err
	}
	if next.Classification != (labels.Classification{}) || next.Privileges.Has(labels.PrivSock) {
		s.deps.Network.Admit(c.PID)
	}
	s.deps.Launching(c.PID, next, string(args.Command))
	return call.Send(word)
}

func (s *Service) mayLaunch(c Caller, next labels.Subject) error {
	if err := c.need(labels.Setmac); err != nil {
		return err
	}
	switch rule := labels.DecideLaunch(c.Subject, next, s.Names().High()); rule {
	case labels.Allowed:
		return nil
	case labels.RuleIntegrity:
		return refuse(rule, "needs integrity %d, this process has %d", next.Integrity, c.Integrity)
	default:
		return refuse(rule, "giving the privilege %s needs that privilege or High integrity", next.Privileges&^c.Privileges)
	}
}

func (s *Service) processes(_ context.Context, c Caller, call *control.Call) error {
	for _, fd := range call.Files {
		object, err := s.deps.Maps.Inspect(fd)
		if errors.Is(err, maps.ErrNotLoaded) {
			return err
		}
		var answer api.Process
		if err == nil && object.IsProcess && s.mayRead(c, object) == labels.Allowed {
			answer.Subject = &api.Subject{Label: s.show(object.Label), Privileges: object.Privileges}
		}
		if err := call.Send(answer); err != nil {
			return err
		}
	}
	return nil
}
