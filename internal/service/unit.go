package service

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/policy"
	"macagent/internal/units"
)

func (s *Service) handleServices() {
	s.Handle(api.OpServiceSet, s.setService)
	s.Handle(api.OpServiceClear, s.clearService)
	s.Handle(api.OpServiceList, s.listServices)
	s.Handle(api.OpServiceEnter, s.enterService)
}

// mayChangeServices asks what a policy with clearances does: both start processes at a label.
func (s *Service) mayChangeServices(c Caller) error {
	if err := s.needTrust(c); err != nil {
		return err
	}
	if err := c.need(labels.Chmac); err != nil {
		return err
	}
	return c.need(labels.Setmac)
}

func (s *Service) setService(ctx context.Context, c Caller, call *control.Call) error {
	var args api.ChangeService
	if err := call.Args(&args); err != nil {
		return err
	}
	name, err := units.Name(string(args.Unit))
	if err != nil {
		return err
	}
	service, err := args.Entry.Parse(s.Names())
	if err != nil {
		return cannot(err, "label %s", name)
	}
	if err := s.mayChangeServices(c); err != nil {
		return s.auditService(c, name, &service, nil, cannot(err, "label %s", name))
	}
	s.applying.Lock()
	defer s.applying.Unlock()
	p, err := s.planServices(ctx, s.Policy().Services, map[string]policy.Service{name: service})
	defer p.close()
	if err != nil {
		return fmt.Errorf("cannot label %w", err)
	}
	report := p.reports[0]
	if !args.Check {
		err = cannot(p.carryOut(ctx, c), "label %s", name)
		if err = s.auditService(c, report.Unit, &service, p.old, err); err != nil {
			return err
		}
	}
	return call.Send(report)
}

func (s *Service) clearService(ctx context.Context, c Caller, call *control.Call) error {
	var args api.ChangeService
	if err := call.Args(&args); err != nil {
		return err
	}
	name, err := units.Name(string(args.Unit))
	if err != nil {
		return err
	}
	if err := s.mayChangeServices(c); err != nil {
		return s.auditService(c, name, nil, nil, cannot(err, "clear the label of %s", name))
	}
	s.applying.Lock()
	defer s.applying.Unlock()
	// The unit may have gone with its package, and then its name has to do.
	family, findErr := units.Find(ctx, name)
	old := s.Policy().Services
	if _, listed := old[name]; !listed && findErr == nil {
		name = family.Name
	}
	service, listed := old[name]
	if other, _ := s.Policy().Service(name); !listed && other != "" {
		return fmt.Errorf("%s has its label from %s; clear that", name, other)
	} else if !listed && !units.HasDropIn(name) {
		return fmt.Errorf("%s has no label; see `macagent service list`", name)
	}
	report, err := s.report(name, service, governed(old, name, family.Units))
	held, heldErr := s.holdings()
	if err := errors.Join(err, heldErr); err != nil {
		return err
	}
	report.Restart, report.Places = report.Running, []units.Place{}
	for _, h := range held {
		if h.Service == name && h.Kind != units.Temporary && h.Kind != units.PIDFile {
			report.Places = append(report.Places, h.Place)
		}
	}
	if !args.Check {
		p := &servicePlan{Service: s, old: map[string]policy.Service{name: service}, next: maps.Clone(old)}
		delete(p.next, name)
		err = cannot(p.carryOut(ctx, c), "clear the label of %s", name)
		if err = s.auditService(c, name, nil, old, err); err != nil {
			return err
		}
	}
	return call.Send(report)
}

func (s *Service) listServices(ctx context.Context, c Caller, call *control.Call) error {
	if err := c.need(labels.Chmac); err != nil {
		return cannot(err, "list the labelled services")
	}
	services := s.Policy().Services
	for _, name := range slices.Sorted(maps.Keys(services)) {
		family, findErr := units.Find(ctx, name)
		report, err := s.report(name, services[name], governed(services, name, family.Units))
		if findErr != nil {
			report.Warnings = []string{fmt.Sprintf("%s: %v", name, findErr)}
		}
		if err = errors.Join(err, call.Send(report)); err != nil {
			return err
		}
	}
	all, _ := units.Show(ctx, "*.service") // without systemd there is none to warn of
	for _, unit := range all {
		if entry, _ := s.Policy().Service(unit.Name()); entry == "" && unit.AsksInVain() {
			warning := unit.Name() + " runs unlabelled, as systemd ignores PAMName= without User=; use `macagent service set`"
			if err := call.Send(api.Service{Warnings: []string{warning}}); err != nil {
				return err
			}
		}
	}
	return nil
}

// keepServices stores the policy with other services.
func (s *Service) keepServices(services map[string]policy.Service) error {
	next := *s.applied.Load()
	changed := *next.policy
	changed.Services, next.policy = services, &changed
	if err := s.save(policyDocument, next.policy); err != nil {
		return err
	}
	s.applied.Store(&next)
	return nil
}

// auditService records that a unit was given a label or, if service is nil, lost it.
func (s *Service) auditService(c Caller, name string, service *policy.Service, old map[string]policy.Service, outcome error) error {
	e := event.Event{Action: event.ServiceCleared, Service: name, Old: old[name].Subject.Label}
	if service != nil {
		e.Action, e.Object, e.Granted = event.ServiceSet, service.Subject.Label, service.Subject.Privileges
	}
	return s.audit(c, e, outcome)
}

// planServicesOf plans for the services of a file. A file without that section changes none.
func (s *Service) planServicesOf(ctx context.Context, file *policy.File, names *labels.Names) (*servicePlan, error) {
	if file.Services == nil {
		return &servicePlan{Service: s, old: s.Policy().Services, next: s.Policy().Services}, nil
	}
	services, err := policy.ParseServices(file.Services, names)
	if err != nil {
		return &servicePlan{}, err
	}
	return s.planServices(ctx, nil, services)
}

// apply carries out and audits the services of a policy file.
func (p *servicePlan) apply(ctx context.Context, c Caller) error {
	if len(p.reports) == 0 && len(p.next) == len(p.old) {
		return nil
	}
	err := p.carryOut(ctx, c)
	for _, d := range policy.DiffServices(p.old, p.next, p.Names()) {
		if service, listed := p.next[string(d.Name)]; listed {
			_ = p.auditService(c, string(d.Name), &service, p.old, err)
		} else {
			_ = p.auditService(c, string(d.Name), nil, p.old, err)
		}
	}
	return err
}

func (p *servicePlan) warn(call *control.Call) {
	for _, report := range p.reports {
		if report.Restart {
			report.Warnings = append(report.Warnings, report.Unit+" gets its label when it is restarted")
		}
		for _, warning := range report.Warnings {
			_ = call.Send(api.Progress{Warning: warning}) // the differences that follow fail too
		}
	}
}
