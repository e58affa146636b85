package service

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/registry"
)

// adopt needs trust, since a disk can say anything of its files' integrity.
func (s *Service) adopt(ctx context.Context, c Caller, call *control.Call) error {
	var args api.Adopt
	if err := call.Args(&args); err != nil {
		return err
	}
	e := event.Event{Action: event.DiskAdopted, Path: string(args.Mount)}
	err := cmp.Or(s.needTrust(c), c.need(labels.Chmac))
	var adoption registry.Adoption
	if err == nil {
		adoption, err = s.adoptMount(ctx, c, call, args, &e)
	}
	if e.Objects = adoption.Records; err != nil || !adoption.Known {
		if err := s.audit(c, e, cannot(err, "adopt %s", args.Mount)); err != nil {
			return err
		}
	}
	return call.Send(api.Adoption{
		Done: true, Known: adoption.Known, Records: adoption.Records, Highest: s.show(adoption.Ceiling), Doubts: adoption.Doubts,
	})
}

func (s *Service) adoptMount(ctx context.Context, c Caller, call *control.Call, args api.Adopt, e *event.Event) (none registry.Adoption, _ error) {
	v, err := s.viewOf(c, call)
	if err != nil {
		return none, err
	}
	mount, err := v.open(args.Mount, true, nil)
	if err != nil {
		return none, err
	}
	defer mount.Close()
	if !mount.IsDir() {
		return none, errors.New("it is not a directory: name the disk's mount point")
	}
	e.Path = mount.Location(e.Path)
	var seen atomic.Int64
	defer reportProgress(call, &seen)()
	return s.deps.Registry.Adopt(ctx, mount.FD, e.Path, args.Force, func(count int) { seen.Store(int64(count)) })
}
