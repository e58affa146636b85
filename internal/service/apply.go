package service

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/policy"
	"macagent/internal/resolve"
	"macagent/internal/yamlfile"
)

// maxPolicyInput allows for the largest file having grown in its encoding.
const maxPolicyInput = 8 * yamlfile.MaxSize

func (s *Service) apply(ctx context.Context, c Caller, call *control.Call) error {
	var args api.Apply
	if err := call.Args(&args); err != nil {
		return err
	}
	e := event.Event{Action: event.PolicyApplied, Path: string(args.File)}
	if err := s.mayApply(c, &args.Head); err != nil {
		return s.audit(c, e, cannot(err, "apply a policy"))
	}
	v, err := s.viewOf(c, call)
	if err != nil {
		return err
	}
	file, err := receivePolicy(call, args.Head)
	if err != nil {
		return err
	}
	differences, err := v.applyFile(ctx, file, args, call)
	var lowered labels.Lowered
	for _, d := range differences {
		lowered.Add(d.Lowered)
	}
	e.Lowered, e.Declassified, e.Highest = lowered.Objects, lowered.Declassified, lowered.Highest
	if e.Objects = len(differences); !args.Check {
		err = s.audit(c, e, err)
	}
	if err != nil {
		return pathError(args.File, err)
	}
	for _, d := range differences {
		if err := call.Send(api.Progress{Difference: &d}); err != nil {
			return err
		}
	}
	if !args.Check {
		s.warnOfLowering(call, lowered, "to change only part of a label, give its entry keep:, which works like label set --keep")
	} else if args.RefuseLowering && lowered.Objects > 0 {
		return pathError(args.File, s.refuseIfLowered(lowered))
	}
	return nil
}

// mayApply asks for more than a relabel does: names change what others' labels
// mean, and a clearance starts processes at a label.
func (s *Service) mayApply(c Caller, head *policy.File) error {
	if err := s.needTrust(c); err != nil {
		return err
	}
	if err := c.need(labels.Chmac); err != nil || head.Clearances == nil && head.Services == nil && head.Containers == nil {
		return err
	}
	return c.need(labels.Setmac)
}

func receivePolicy(call *control.Call, file policy.File) (*policy.File, error) {
	parts, err := control.ReadInput[api.PolicyPart](call, maxPolicyInput)
	if err != nil {
		return nil, err
	}
	for _, part := range parts {
		switch {
		case part.Path != nil:
			file.Paths = append(file.Paths, *part.Path)
		case part.Clearance != nil && file.Clearances != nil:
			file.Clearances[string(part.User)] = *part.Clearance
		default:
			return nil, errors.New("bad request: a part of the policy is neither a path nor an announced clearance")
		}
	}
	return &file, nil
}

// applyFile checks all of the file and then, unless it is only to be checked, makes the host match it.
func (v *view) applyFile(ctx context.Context, file *policy.File, args api.Apply, call *control.Call) ([]policy.Difference, error) {
	v.applying.Lock()
	defer v.applying.Unlock()
	current := v.applied.Load()
	next, names, err := current.policy.Merge(file, v.deps.Config.Names)
	if err != nil {
		return nil, err
	}
	paths, err := policy.ParsePaths(file.Paths, names)
	if err != nil {
		return nil, err
	}
	services, err := v.planServicesOf(ctx, file, names)
	defer services.close()
	if err != nil {
		return nil, err
	}
	next.Services = services.next
	if paths, err = v.sparingServices(paths); err != nil {
		return nil, err
	}
	var kept []policy.Path
	if err := v.load(pathsDocument, &kept); err != nil {
		return nil, err
	}
	p, err := v.makePlan(ctx, paths)
	defer p.close()
	if err != nil {
		return nil, err
	}

	for _, t := range p.targets {
		if t.Recursive {
			warnOfLink(call, t.Node, t.Path.Path, t.Label)
		}
	}
	if file.Peers != nil && !args.Check {
		if err := v.deps.Network.Prepare(next.Peers); err != nil {
			return nil, err
		}
	}
	// Labels go first, as they are what can still be refused.
	if p.refusesLowering = args.RefuseLowering; args.Check {
		err = p.listLowerings(ctx, call)
	} else {
		err = p.carryOut(ctx, call)
	}
	if err != nil {
		return nil, err
	}
	differences := slices.Concat(policy.DiffNames(current.names, names), policy.DiffClearances(current.policy, next, names),
		policy.DiffPeers(current.policy.Peers, next.Peers, names), p.differences(names), services.differences(names),
		policy.DiffContainers(current.policy, next, names))
	if file.Clearances != nil {
		v.warnOfClearances(ctx, next, call)
	}
	services.warn(call)
	if args.Check {
		return differences, nil
	}
	if err := v.save(pathsDocument, policy.MergePaths(kept, slices.DeleteFunc(p.volatile(), isServices))); err != nil {
		return nil, err
	}
	if err := services.apply(ctx, v.caller); err != nil {
		return nil, err
	}
	if err := v.save(policyDocument, next); err != nil {
		return nil, err
	}
	v.applied.Store(&applied{policy: next, names: names})
	if v.deps.Applied != nil {
		v.deps.Applied(next)
	}
	if file.Containers != nil {
		err = v.ResumeContainers()
	}
	if file.Peers != nil {
		err = errors.Join(err, v.applyPeers(next.Peers, call))
	}
	return differences, err
}

func (p *plan) carryOut(ctx context.Context, call *control.Call) error {
	changes, targets := p.changes()
	if len(changes) == 0 {
		return nil
	}
	if p.refusesLowering {
		p.refuseLowering(changes)
	}
	results, err := p.commit(ctx, changes, call)
	if err != nil {
		return blame(err, targets)
	}
	for i, t := range targets {
		if t.lowered = results[i].Lowered; t.differing > 0 {
			p.auditChange(p.caller, changes[i], results[i])
		}
	}
	p.warnOfHolders(p.caller, changes, call)
	return nil
}

func (p *plan) listLowerings(ctx context.Context, call *control.Call) error {
	changes, targets := p.changes()
	results, err := p.preview(ctx, changes, call)
	for i, result := range results {
		targets[i].lowered = result.Lowered
	}
	return blame(err, targets)
}

func (p *plan) differences(names *labels.Names) (list []policy.Difference) {
	for _, t := range p.targets {
		if t.differing > 0 {
			list = append(list, policy.Difference{
				Kind: "path", Name: t.Path.Path, Old: names.Format(t.old), New: names.Format(t.next), Objects: t.differing, Lowered: t.lowered,
			})
		}
	}
	return list
}

// Reapply labels again the remembered path entries, as the agent and in its
// namespace. Entries are remembered if they were missing or on a filesystem that
// loses its labels, such as tmpfs; here all are optional.
func (s *Service) Reapply(ctx context.Context) error {
	s.applying.Lock()
	defer s.applying.Unlock()
	var paths []policy.Path
	if err := s.load(pathsDocument, &paths); err != nil {
		return err
	}
	for i := range paths {
		// What has been classified since the policy was applied must not fall at a boot.
		paths[i].Optional, paths[i].Keep.Secrecy = true, true
	}
	root, err := resolve.At(unix.AT_FDCWD, "/")
	if err != nil {
		return err
	}
	defer root.Close()
	agent := Caller{Caller: maps.Caller{Subject: labels.Subject{Label: s.kernelLabel(), Privileges: labels.Chmac}, LoginUID: event.NoLoginUID}}
	v := &view{s, agent, resolve.Origin{Root: root.FD, Cwd: -1}}
	p, err := v.makePlan(ctx, paths)
	defer p.close()
	if err != nil {
		return err
	}
	return p.carryOut(ctx, nil)
}
