package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"macagent/internal/api"
	"macagent/internal/containers"
	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/labels"
)

// containerState is what the agent knows of the host's containers.
type containerState struct {
	// changing is held while one is prepared or entered, and guards the next two.
	changing sync.Mutex
	prepared map[string]*launch // by id
	places   []containerPlace

	// noting is held only briefly, since events and waiting tasks need it.
	noting sync.Mutex
	notes  map[uint64]*runningContainer // by the cgroup of the processes
}

// launch is a container on its way to a label.
type launch struct {
	api.PrepareContainer
	bundle  *containers.Bundle
	subject labels.Subject
	began   time.Time
}

func (l *launch) classified() bool { return l.subject.Classification != labels.Classification{} }

func (s *Service) handleContainers() {
	s.containers.prepared, s.containers.notes = map[string]*launch{}, map[uint64]*runningContainer{}
	s.Handle(api.OpContainerPrepare, s.prepareContainer)
	s.Handle(api.OpContainerEnter, s.enterContainer)
	s.Handle(api.OpContainerEngines, func(_ context.Context, c Caller, _ *control.Call) error {
		if err := s.needTrust(c); err != nil {
			return err
		}
		return s.ResumeContainers()
	})
}

// prepareContainer does all that can be done before the runtime starts, because
// not every runtime passes on what a hook says.
func (s *Service) prepareContainer(ctx context.Context, c Caller, call *control.Call) error {
	l := &launch{began: time.Now()}
	if err := call.Args(&l.PrepareContainer); err != nil {
		return err
	}
	if !containers.IsID(l.ID) || !filepath.IsAbs(l.Bundle) {
		return errors.New("only a container of Podman or Docker can have a label, and no step of a build")
	}
	// The bundle is read with the agent's rights, and names what is to be labelled.
	if err := cmp.Or(c.need(labels.Setmac), s.needTrust(c)); err != nil {
		return s.auditContainer(c, l, err)
	}
	labelled, err := s.chooseSubject(l)
	if err == nil && !labelled {
		return call.Send(api.PreparedContainer{})
	}
	var shm string
	if err == nil {
		s.containers.changing.Lock()
		if shm, err = s.furnishContainer(ctx, c, l); err == nil {
			s.containers.prepared[l.ID] = l
		}
		s.containers.changing.Unlock()
	}
	if err != nil {
		return s.auditContainer(c, l, err)
	}
	return call.Send(api.PreparedContainer{Labelled: true, Classified: l.classified(), SharedMemory: shm})
}

func (s *Service) chooseSubject(l *launch) (labelled bool, err error) {
	if l.bundle, err = containers.ReadBundle(l.Bundle); err != nil {
		return false, err
	}
	switch fallback := s.Policy().Containers; {
	case l.bundle.Asks():
		if l.subject, err = s.askedSubject(l); err != nil {
			return false, err
		}
	case fallback != nil:
		l.subject.Label = *fallback
	default:
		return false, nil
	}
	switch {
	case !strings.Contains(l.bundle.Linux.CgroupsPath, l.ID):
		return false, errors.New("it has no cgroup of its own, which is what its label is tied to")
	case l.Logs.Docker != "" && !containers.DockerIsSetUp():
		return false, errors.New("Docker is not set up for labels: run `macagent-setup docker`") //nolint:staticcheck // a name
	case l.classified() && l.Logs.Problem != "":
		return false, errors.New(l.Logs.Problem)
	}
	return true, nil
}

func (s *Service) askedSubject(l *launch) (subject labels.Subject, _ error) {
	label, privileges, err := l.bundle.Asked()
	if err = cmp.Or(err, l.bundle.CheckImage(l.ID)); err != nil {
		return subject, err
	}
	if subject.Privileges, err = labels.ParsePrivileges(privileges); err != nil {
		return subject, err
	}
	subject.Label, err = s.Names().ParseSubject(label)
	return subject, err
}

// enterContainer is asked by the runtime's hook, when the container has its cgroup and mounts.
func (s *Service) enterContainer(ctx context.Context, c Caller, call *control.Call) error {
	var args api.EnterContainer
	if err := call.Args(&args); err != nil {
		return err
	}
	if err := cmp.Or(c.need(labels.Setmac), s.needTrust(c)); err != nil {
		return err
	}
	s.containers.changing.Lock()
	defer s.containers.changing.Unlock()
	l := s.containers.prepared[args.ID]
	if l == nil {
		return errors.New("the agent was restarted while the container was starting; start it again")
	}
	delete(s.containers.prepared, args.ID)
	return s.auditContainer(c, l, s.bindContainer(ctx, l, args.PID))
}

func (s *Service) bindContainer(ctx context.Context, l *launch, pid int) error {
	host, hostErr := containers.MountsOf(os.Getpid())
	root, rootErr := filepath.EvalSymlinks(l.bundle.Root.Path)
	note, err := containers.NoteOf(pid, root, host)
	if err := cmp.Or(hostErr, rootErr, err); err != nil {
		return err
	}
	if note.ID != l.ID || note.CgroupID == 0 {
		return fmt.Errorf("its cgroup %q is not its own, or the host has no unified cgroup hierarchy", note.Cgroup)
	}
	if l.classified() {
		note.Logs = &l.Logs
		if err := s.labelTmpfs(ctx, l, fmt.Sprintf("/proc/%d/root%s", pid, root), host); err != nil {
			return err
		}
		s.deps.Network.Admit(uint32(pid))
	}
	if err := s.noteContainer(note); err != nil {
		return err
	}
	return s.deps.Maps.BindContainer(note.Scope().ID(), l.subject)
}

func (s *Service) auditContainer(c Caller, l *launch, outcome error) error {
	e := event.Event{Action: event.ContainerLabelled, Container: l.ID, Object: l.subject.Label, Granted: l.subject.Privileges}
	return s.audit(c, e, cannot(outcome, "label the container"))
}
