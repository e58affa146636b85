package service

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/resolve"
)

func (s *Service) explain(_ context.Context, c Caller, call *control.Call) error {
	var first api.Question
	if err := call.Args(&first); err != nil {
		return err
	}
	for _, q := range append([]api.Question{first}, first.More...) {
		if err := s.explainOne(c, call, q); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) explainOne(c Caller, call *control.Call, q api.Question) error {
	if !slices.Contains([]labels.Access{labels.Read, labels.Write, labels.Exec}, q.Access) {
		return errors.New("bad request: the access is not one of read, write and exec")
	}
	subject, err := s.parseSubject(q.Subject)
	if err != nil {
		return err
	}
	v, err := s.viewOf(c, call)
	if err != nil {
		return err
	}

	var answer *api.Explanation
	onTheWay := func(way found, trail resolve.Trail) {
		if answer == nil && decide(subject, way.object, labels.Read) != labels.Allowed {
			answer = s.verdict(subject, way.object, labels.Read, control.Name(trail.String()))
			if answer.Step = "search"; way.IsLink() {
				answer.Step = "follow"
			}
		}
	}
	err = c.user.Do(func() error {
		f, err := v.open(q.Path, true, onTheWay)
		if err == nil && answer == nil {
			answer = s.verdict(subject, f.object, q.Access, q.Path)
		}
		f.Close()
		return err
	})
	// What the caller cannot see does not matter once the way is known to be shut.
	if _, unseen := errors.AsType[hidden](err); err != nil && (!unseen || answer == nil) {
		v.auditHidden(q.Path, err)
		return pathError(q.Path, err)
	}
	return call.Send(answer)
}

func (s *Service) verdict(subject labels.Subject, o maps.Object, access labels.Access, component control.Name) *api.Explanation {
	e := &api.Explanation{
		Rule: decide(subject, o, access), Step: access.String(), Component: component,
		Subject: s.show(subject.Label), Object: s.show(o.Label), Reasons: []string{},
		Permissive: s.deps.Maps.Permissive(),
	}
	if e.Rule != labels.Allowed {
		e.Reasons = reasons(s.Names(), subject.Label, o, access)
	}
	return e
}

// reasons lists all that stands in the way of a denied access, not only the
// first rule that does.
func reasons(names *labels.Names, s labels.Label, object maps.Object, access labels.Access) []string {
	var list []string
	add := func(applies bool, format string, args ...any) {
		if applies {
			list = append(list, fmt.Sprintf(format, args...))
		}
	}
	o := object.Label
	writes := access == labels.Write || object.Sealed
	shared := o.Flags&labels.CCNR != 0
	own, its := names.FormatLevel(s.Level), names.FormatLevel(o.Level)
	missing, extra := o.Categories&^s.Categories, s.Categories&^o.Categories

	add(object.Sealed && access != labels.Write, "the object holds data of every level, so reading it counts as a write")
	add(object.Unsure, "the object's label is only an upper bound, so nobody may write to it until the label is set")
	add(!shared && s.Level < o.Level, "the subject's level %s is below the object's %s", own, its)
	add(writes && s.Level > o.Level, "the subject's level %s is above the object's %s, and there is no writing down", own, its)
	add(!shared && missing != 0, "the subject lacks the categories %s", names.FormatCategories(missing))
	add(writes && extra != 0, "the object lacks the subject's categories %s", names.FormatCategories(extra))
	add((writes || o.Flags&labels.SSI != 0) && !s.Integrity.Dominates(o.Integrity),
		"the subject lacks the integrity bits %[1]d (%[2]s)", o.Integrity&^s.Integrity, names.FormatIntegrity(o.Integrity&^s.Integrity))
	return list
}
