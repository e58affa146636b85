package service

import (
	"errors"
	"fmt"

	"macagent/internal/events/event"
	"macagent/internal/labels"
)

// refusal is an error that one of the model's rules is behind.
type refusal struct {
	rule   labels.Rule
	reason string
}

func (r refusal) Error() string { return r.reason }

func refuse(rule labels.Rule, format string, args ...any) error {
	return refusal{rule, fmt.Sprintf(format, args...)}
}

// need refuses a caller that lacks a privilege.
func (c Caller) need(privilege labels.Privileges) error {
	switch {
	case c.Privileges.Has(privilege):
		return nil
	case c.System:
		return refuse(labels.RulePrivilege, "needs the privilege %s, which counts for this process only with CAP_MAC_ADMIN (try sudo)", privilege)
	}
	return refuse(labels.RulePrivilege, "needs the privilege %s, this process has %s", privilege, c.Privileges)
}

// kernelLabel is the label of the kernel and of the agent's own files.
func (s *Service) kernelLabel() labels.Label { return labels.Label{Integrity: s.Names().High()} }

// needTrust refuses a caller that could not tamper with the agent anyway.
func (s *Service) needTrust(c Caller) error {
	if rule := labels.Decide(c.Subject, s.kernelLabel(), labels.Write); rule != labels.Allowed {
		return refuse(rule, "needs root at the label %s, this process is at %s", s.kernelLabel(), c.Label)
	}
	if c.user.UID != 0 {
		return refuse(labels.RulePrivilege, "needs root, this process has uid %d (try sudo)", c.user.UID)
	}
	return nil
}

// mayRelabel applies rules 5 and 6.
func (s *Service) mayRelabel(c Caller, old, next labels.Label) error {
	high := s.Names().High()
	switch rule := labels.DecideRelabel(c.Subject, old, next, high); rule {
	case labels.Allowed:
		return nil
	case labels.RuleIntegrity:
		return refuse(rule, "a change of integrity or flags needs High integrity (%d), this process has %d", high, c.Integrity)
	}
	return c.need(labels.Chmac)
}

// audit records that the caller did e, or failed to if outcome is not nil, and
// returns outcome.
func (s *Service) audit(c Caller, e event.Event, outcome error) error {
	e.Process = event.Process{PID: c.PID, UID: c.UID, LoginUID: c.LoginUID, CgroupID: c.CgroupID}
	e.Subject = c.Subject
	if outcome != nil {
		e.Failure = outcome.Error()
	}
	if r, refused := errors.AsType[refusal](outcome); refused {
		e.Rule, e.Count = r.rule, 1
	}
	s.deps.Audit(e)
	return outcome
}

// cannot puts what was attempted before the reason; it keeps nil.
func cannot(err error, format string, args ...any) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot %s: %w", fmt.Sprintf(format, args...), err)
}
