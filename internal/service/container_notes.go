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

// JudgeStray lets a container run that was not prepared, unless it should have had a label or
// that cannot be told.
func (s *Service) JudgeStray(stray maps.Stray) {
	note, pids := findStray(stray)
	if note == nil {
		return // it has gone, or is no container: the programs' own answer stands
	}
	stray.PID = uint32(pids[0])
	bundle, err := containers.FindBundle(pids)
	switch {
	case s.Policy().Containers != nil || bundle != nil && bundle.Asks():
		err = s.endStray(stray, note, "this container must have a label, but its runtime did not ask for one")
	case err != nil:
		err = s.endStray(stray, note, fmt.Sprintf("cannot tell whether this container must have a label: %q", err))
	default:
		err = errors.Join(s.deps.Maps.AdmitContainer(stray.Cgroup), s.noteContainer(note))
	}
	if err != nil {
		s.deps.Log.WithError(err).Warnf("cannot deal with the container %s", note.ID)
	}
}

// findStray goes by the cgroup, since the process that asked may have left others behind. The first
// of the processes is the one that the note describes.
func findStray(stray maps.Stray) (*containers.Note, []int) {
	host, _ := containers.MountsOf(os.Getpid()) // then events lack the host's paths
	pids := []int{int(stray.PID)}
	if cgroup, _ := units.CgroupByID(stray.Cgroup); cgroup != "" { // without it, there is still that process
		others, _ := cgroup.Processes()
		pids = append(pids, others...)
	}
	for i, pid := range pids {
		if note, err := containers.NoteOf(pid, "/", host); err == nil && note.ID != "" && note.Scope().ID() == stray.Cgroup {
			return note, pids[i:]
		}
	}
	return nil, nil
}

func (s *Service) endStray(stray maps.Stray, note *containers.Note, why string) error {
	why += ". For Docker, run `macagent-setup docker`. Name a runtime as runc or crun, not by its path"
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
