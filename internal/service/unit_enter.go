package service

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/policy"
	"macagent/internal/sessionlog"
	"macagent/internal/units"
)

// enterService is asked by a unit's drop-in at each start. It does only what
// the policy says, so it asks only that the caller is that unit.
func (s *Service) enterService(ctx context.Context, c Caller, call *control.Call) error {
	var args api.ChangeService
	if err := call.Args(&args); err != nil {
		return err
	}
	name, err := units.Name(string(args.Unit))
	if err != nil {
		return err
	}
	notTheUnit := fmt.Errorf("only systemd runs this, as %s starts", name)
	if c.user.UID != 0 {
		return notTheUnit
	}
	shown, err := units.Show(ctx, name)
	if err != nil || len(shown) != 1 {
		return errors.Join(notTheUnit, err)
	}
	unit := shown[0]
	cgroup, exists := unit.Cgroup()
	if !exists || !cgroup.RunsCommandsIn(c.CgroupID) || unit["SubState"] != "condition" {
		return notTheUnit
	}

	s.applying.Lock()
	defer s.applying.Unlock()
	entry, service := s.Policy().Service(unit.Name())
	if entry == "" {
		return fmt.Errorf("the policy has no label for %s: give it one with `macagent service set`, or run `macagent service clear %[1]s`", name)
	}
	if err := errors.Join(unit.Check(), s.checkAlone(cgroup, c.PID, service.Subject), s.releaseCgroups()); err != nil {
		return err
	}
	if err := s.furnish(ctx, c, unit, entry, service); err != nil {
		return err
	}
	if unit.Lasts() {
		if err := s.deps.Maps.BindCgroup(maps.Cgroup{ID: cgroup.Slice().ID(), Name: cgroup.Name()}, service.Subject); err != nil {
			return err
		}
	}
	return s.deps.Maps.BindCgroup(maps.Cgroup{ID: cgroup.ID()}, service.Subject)
}

// checkAlone refuses a cgroup with processes left from a run at another label.
// They may be anybody's, and the unlabelled ones would get the service's label.
func (s *Service) checkAlone(cgroup units.Cgroup, caller uint32, subject labels.Subject) error {
	pids, err := cgroup.Processes()
	if err != nil {
		return err
	}
	for _, pid := range slices.DeleteFunc(pids, func(pid int) bool { return pid == int(caller) }) {
		// One that has gone may have forked first.
		process, exists := s.peek(fmt.Sprint("/proc/", pid))
		if !exists || (labels.Subject{Label: process.Label, Privileges: process.Privileges}) != subject {
			return fmt.Errorf("process %d is left from a run at another label; end it with `systemctl kill %s`", pid, units.UnitOf(cgroup.Name()))
		}
	}
	return nil
}

// furnish labels the places of a unit that is starting.
func (s *Service) furnish(ctx context.Context, c Caller, unit units.Unit, entry string, service policy.Service) error {
	held, err := s.holdings()
	if err != nil {
		return err
	}
	places := append(service.Places(unit), unit.PrivateTmps()...)
	if service.Subject.Classification != (labels.Classification{}) {
		shm, err := units.MakeSharedMemory(unit.Name())
		if err == nil {
			err = units.LeadSyslogTo(sessionlog.SocketPath)
		}
		if err != nil {
			return cannot(err, "make the service's /dev/shm and /dev/log")
		}
		places = append(places, shm)
	}
	list, err := s.locate(entry, service.Subject.Label, places, held)
	if err != nil {
		return err
	}
	for _, h := range list {
		// The daemon would make it itself, if it could write /run.
		if h.Kind == units.Runtime {
			if err := os.Mkdir(h.Path, 0o755); err != nil && !errors.Is(err, unix.EEXIST) {
				return err
			}
		}
	}
	r, err := s.relabel(list, false)
	defer r.close()
	if err != nil {
		return err
	}
	return s.give(ctx, c, r.changes, list)
}
