package service

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
	kernel "macagent/internal/maps"
	"macagent/internal/policy"
	"macagent/internal/registry"
	"macagent/internal/units"
)

// servicePlan is a change to the policy's services that has been checked. It must be closed.
type servicePlan struct {
	*Service
	old, next map[string]policy.Service
	reports   []api.Service
	// Of the units that are stopped. A running one would lose the use of its
	// files, so its places wait for its next start.
	list    []holding
	changes []registry.Change
	nodes
}

// planServices changes nothing. The entries of set are added to those of kept.
func (s *Service) planServices(ctx context.Context, kept, set map[string]policy.Service) (*servicePlan, error) {
	p := &servicePlan{Service: s, old: s.Policy().Services, next: map[string]policy.Service{}}
	maps.Copy(p.next, kept)
	var families []units.Family
	surveys := map[string]units.Survey{}
	for _, name := range slices.Sorted(maps.Keys(set)) {
		family, err := units.Find(ctx, name)
		if _, repeated := surveys[family.Name]; repeated {
			err = fmt.Errorf("it is another name of %s", family.Name)
		}
		if err != nil {
			return p, fmt.Errorf("%s: %w", name, err)
		}
		service, survey := set[name], family.Survey(ctx)
		service.Found = slices.DeleteFunc(survey.Places, func(place units.Place) bool { return s.isHosts(place, family.Name) })
		service.Early = slices.ContainsFunc(family.Units, func(u units.Unit) bool {
			return u.Name() == family.Name && u.HasCondition() && !u.Lasts()
		})
		families, surveys[family.Name], p.next[family.Name] = append(families, family), survey, service
	}
	if err := policy.CheckServiceCount(len(p.next)); err != nil {
		return p, err
	}
	held, err := s.holdings()
	if err != nil {
		return p, err
	}
	// A service that stays as it is has a claim to its places even before its first start.
	held = slices.DeleteFunc(held, func(h holding) bool { _, listed := kept[h.Service]; return !listed })
	for name, service := range kept {
		for _, place := range service.Places() {
			held = append(held, holding{place, name, service.Subject.Label})
		}
	}
	for _, family := range families {
		list, err := p.add(ctx, family, surveys[family.Name], held)
		if err != nil {
			return p, fmt.Errorf("%s: %w", family.Name, err)
		}
		held = append(held, list...)
	}
	return p, nil
}

// isHosts reports whether a policy has made a place High, which a guess must
// not undo. That of all /run says nothing about one directory there.
func (s *Service) isHosts(place units.Place, service string) bool {
	object, exists := s.peek(place.Path)
	return exists && !units.Within(place.Path, "/run") && object.Own.Integrity == s.Names().High() &&
		!slices.Contains(s.Policy().Services[service].Found, place)
}

// governed returns those of the units whose label the entry decides.
func governed(services map[string]policy.Service, entry string, all []units.Unit) []units.Unit {
	return slices.DeleteFunc(slices.Clone(all), func(unit units.Unit) bool {
		name, _ := (&policy.Policy{Services: services}).Service(unit.Name())
		return name != entry
	})
}

func (p *servicePlan) add(ctx context.Context, family units.Family, survey units.Survey, held []holding) ([]holding, error) {
	service, own := p.next[family.Name], governed(p.next, family.Name, family.Units)
	for _, place := range service.Given {
		if _, err := realPath(place.Path, nil); err != nil {
			return nil, pathError(control.Name(place.Path), err)
		}
		if _, err := os.ReadDir(place.Path); place.IsTree() && err != nil && !units.Within(place.Path, "/run") {
			return nil, err
		}
	}
	list, err := p.locate(family.Name, service.Subject.Label, service.Places(own...), held)
	if err != nil {
		return nil, err
	}
	r, err := p.relabel(list, true)
	p.nodes = append(p.nodes, r.nodes...)
	if err == nil {
		r.changes, err = p.differing(ctx, r.changes)
	}
	if err != nil {
		return nil, err
	}
	report, err := p.report(family.Name, service, own)
	if !report.Restart {
		p.list, p.changes = append(p.list, list...), append(p.changes, r.changes...)
	}
	if service.Subject.Classification != (labels.Classification{}) {
		report.Warnings = p.warnings(family.Name, own, survey)
	}
	p.reports = append(p.reports, report)
	return list, err
}

func (p *servicePlan) warnings(name string, own []units.Unit, survey units.Survey) (warnings []string) {
	subject := p.next[name].Subject
	for _, unit := range own {
		if needs := unit.Unclassified(); len(needs) > 0 && !subject.Privileges.Has(labels.PrivSock) {
			warnings = append(warnings, fmt.Sprintf("%s needs priv_sock to use what stays unclassified: %s", unit.Name(), strings.Join(needs, ", ")))
		}
	}
	others := slices.DeleteFunc(survey.Neighbours, func(other string) bool { return p.next[other].Subject.Label == subject.Label })
	if len(others) > 0 && len(p.next[name].Found) > 0 {
		warnings = append(warnings, fmt.Sprintf("the package of %s also has %s; any that uses the same directories needs the same label",
			name, strings.Join(others, ", ")))
	}
	return warnings
}

// report describes a service, given its units.
func (s *Service) report(name string, service policy.Service, own []units.Unit) (api.Service, error) {
	report := api.Service{Unit: name, Subject: api.Subject{Label: s.show(service.Subject.Label), Privileges: service.Subject.Privileges}}
	// What was only guessed at in /run is not worth showing until it is there.
	report.Places = slices.DeleteFunc(append([]units.Place{}, service.Places(own...)...), func(place units.Place) bool {
		_, err := os.Stat(place.Path)
		return err != nil && place.IsTree() && !slices.ContainsFunc(policy.Service{Given: service.Given}.Places(own...),
			func(sure units.Place) bool { return sure.Path == place.Path })
	})
	bound, err := s.deps.Maps.BoundCgroups()
	for _, unit := range slices.DeleteFunc(slices.Clone(own), func(unit units.Unit) bool { return !unit.Running() }) {
		cgroup, _ := unit.Cgroup()
		subject, found := bound[kernel.Cgroup{ID: cgroup.ID()}]
		for key, lasting := range bound {
			if !found && unit.Lasts() && units.UnitOf(key.Name) == unit.Name() {
				subject, found = lasting, true
			}
		}
		report.Running, report.Restart = true, report.Restart || !found || subject != service.Subject
	}
	return report, err
}

// carryOut makes the host and the stored policy match the plan.
func (p *servicePlan) carryOut(ctx context.Context, c Caller) error {
	ctx = context.WithoutCancel(ctx)
	// First, since a unit with a drop-in and no label does not start, and one with neither does.
	both := dropIns(p.old)
	maps.Copy(both, dropIns(p.next))
	_, err := both.Install(ctx, nil)
	if err == nil {
		err = p.give(ctx, c, p.changes, p.list)
	}
	if err == nil {
		err = p.keepServices(p.next)
	}
	_, installErr := dropIns(p.Policy().Services).Install(ctx, both)
	return errors.Join(err, installErr, p.releaseCgroups(), p.bindEarly())
}

// differences lists the places that the plan gives to services, for those that change.
func (p *servicePlan) differences(names *labels.Names) []policy.Difference {
	list := policy.DiffServices(p.old, p.next, names)
	for _, report := range p.reports {
		old, known := p.old[report.Unit]
		for _, place := range report.Places {
			if !known || old.Subject.Label != report.Numeric ||
				slices.ContainsFunc(p.changes, func(change registry.Change) bool { return change.Path == place.Path }) {
				list = append(list, policy.Difference{Kind: "service path", Name: control.Name(place.Path), New: names.Format(report.Numeric)})
			}
		}
	}
	return list
}
