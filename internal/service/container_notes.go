package service

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"macagent/internal/containers"
	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/units"
)

// noteAfterlife lets the last events of a container be read after it has gone.
const noteAfterlife = time.Minute

type runningContainer struct {
	*containers.Note
	ended time.Time
}

func (s *Service) noteContainer(note *containers.Note) error {
	s.containers.noting.Lock()
	defer s.containers.noting.Unlock()
	s.containers.notes[note.CgroupID] = &runningContainer{Note: note}
	return note.Save()
}

func (s *Service) loadNotes() error {
	notes, err := containers.ReadNotes()
	s.containers.noting.Lock()
	defer s.containers.noting.Unlock()
	for _, note := range notes {
		s.containers.notes[note.CgroupID] = &runningContainer{Note: note}
	}
	return err
}

func (s *Service) sweepNotes() (err error) {
	s.containers.noting.Lock()
	defer s.containers.noting.Unlock()
	for id, c := range s.containers.notes {
		if c.ended.IsZero() && !c.isRunning() {
			c.ended, err = time.Now(), errors.Join(err, c.Remove())
		} else if !c.ended.IsZero() && time.Since(c.ended) > noteAfterlife {
			delete(s.containers.notes, id)
		}
	}
	return err
}

func (c *runningContainer) isRunning() bool {
	cgroup, err := units.CgroupByID(c.CgroupID)
	return err != nil || cgroup != ""
}

// isMounted reports whether a running container has the host's directory.
func (s *Service) isMounted(dir string) bool {
	s.containers.noting.Lock()
	defer s.containers.noting.Unlock()
	for _, c := range s.containers.notes {
		if c.Paths.Shows(dir) && c.isRunning() {
			return true
		}
	}
	return false
}

// Locate returns the path of a container's cgroup, and the host's name for a path in the container.
func (s *Service) Locate(cgroup uint64, path string) (cgroupPath, hostPath string) {
	s.containers.noting.Lock()
	defer s.containers.noting.Unlock()
	if c := s.containers.notes[cgroup]; c != nil {
		return c.Cgroup, c.Paths.OnHost(path)
	}
	return "", ""
}

// JudgeStray lets a container run that was not prepared, unless it should have had a label.
func (s *Service) JudgeStray(stray maps.Stray) {
	host, _ := containers.MountsOf(os.Getpid()) // then events lack the host's paths
	note, err := containers.NoteOf(int(stray.PID), "/", host)
	if err != nil || note.ID == "" || note.Scope().ID() != stray.Cgroup {
		return // it has gone, or is no container: the programs' own answer stands
	}
	bundle := containers.FindBundle(int(stray.PID))
	if s.Policy().Containers == nil && (bundle == nil || !bundle.Asks()) {
		err = errors.Join(s.deps.Maps.AdmitContainer(stray.Cgroup), s.noteContainer(note))
	} else {
		err = s.endStray(stray, note)
	}
	if err != nil {
		s.deps.Log.WithError(err).Warnf("cannot deal with the container %s", note.ID)
	}
}

func (s *Service) endStray(stray maps.Stray, note *containers.Note) error {
	const why = "this container must have a label, but its runtime did not ask for one. " +
		"For Docker, run `macagent-setup docker`. Name a runtime as runc or crun, not by its path"
	err := s.deps.Maps.RefuseContainer(stray.Cgroup)
	// Only a stream is written to: a container that has been running could have put any file there.
	if fd, openErr := unix.Open(fmt.Sprintf("/proc/%d/fd/2", stray.PID), unix.O_PATH|unix.O_CLOEXEC, 0); openErr == nil {
		if object, _ := s.deps.Maps.Inspect(fd); object.Kind == maps.Anonymous {
			writeIfReady(fmt.Sprint("/proc/self/fd/", fd), "macagent: "+why+"\n")
		}
		_ = unix.Close(fd)
	}
	c := Caller{Caller: maps.Caller{Subject: labels.Subject{Label: s.deps.Config.SystemLabel}, PID: stray.PID, LoginUID: event.NoLoginUID, CgroupID: note.CgroupID}}
	_ = s.audit(c, event.Event{Action: event.ContainerLabelled, Container: note.ID}, errors.New(why))
	// It is past its first exec if the agent was stopped or slow.
	return errors.Join(err, os.WriteFile(string(note.Scope())+"/cgroup.kill", []byte("1"), 0))
}

func writeIfReady(path, text string) {
	if fd, err := unix.Open(path, unix.O_WRONLY|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0); err == nil {
		_, _ = unix.Write(fd, []byte(text)) // the event says the same
		_ = unix.Close(fd)
	}
}
