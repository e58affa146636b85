package service

import (
	"context"
	"errors"
	"fmt"
	"path"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/registry"
)

// refuseLowering makes each change fail, before any is made, if it lowers an object.
func (s *Service) refuseLowering(changes []registry.Change) {
	for i := range changes {
		changes[i].Lowering = func(_ string, old, next labels.Label) error { return s.wouldLower(old, next) }
	}
}

func (s *Service) wouldLower(old, next labels.Label) error {
	return fmt.Errorf("it would be lowered from %s to %s, and --refuse-lowering is given", s.Names().Format(old), s.Names().Format(next))
}

// preview tells the caller of each object that the changes would lower.
func (s *Service) preview(ctx context.Context, changes []registry.Change, call *control.Call) ([]registry.Result, error) {
	for i, change := range changes {
		changes[i].Lowering = func(below string, old, next labels.Label) error {
			name := control.Name(path.Join(change.Path, below))
			return call.Send(api.Progress{Lowering: &api.Lowering{Path: name, Old: s.show(old), New: s.show(next)}})
		}
	}
	return s.deps.Registry.Preview(ctx, changes)
}

func sumLowered(results []registry.Result) (sum labels.Lowered) {
	for _, result := range results {
		sum.Add(result.Lowered)
	}
	return sum
}

// describeLowered says "2 objects, the highest from 3:0:0x1".
func (s *Service) describeLowered(sum labels.Lowered) string {
	if sum.Objects == 1 {
		return "1 object, from " + s.Names().Format(sum.Highest)
	}
	return fmt.Sprintf("%d objects, the highest from %s", sum.Objects, s.Names().Format(sum.Highest))
}

// warnOfLowering comes after the change: scripts rely on it not being refused.
func (s *Service) warnOfLowering(call *control.Call, sum labels.Lowered, advice string) {
	if call != nil && sum.Objects > 0 {
		_ = call.Send(api.Progress{Warning: fmt.Sprintf("lowered %s; %s", s.describeLowered(sum), advice), Lowered: &sum})
	}
}

// refuseIfLowered ends a preview under --refuse-lowering.
func (s *Service) refuseIfLowered(sum labels.Lowered) error {
	if sum.Objects == 0 {
		return nil
	}
	return errors.New("it would lower " + s.describeLowered(sum) + ", and --refuse-lowering is given")
}
