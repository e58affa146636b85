// Package archive writes trees to tar archives with their labels, and restores
// them. It runs in the agent, which alone can read and create at every label,
// on a thread that has the caller's ordinary permissions.
//
// The caller has chmac, and so could give any object its own classification.
// What is checked here is the rest: integrity, the agent's own files, and that
// no data comes to rest below its label.
package archive

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"

	"golang.org/x/sys/unix"

	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

// maxDepth bounds the descriptors and memory that a walk holds.
const maxDepth = 2048

// Host is the agent.
type Host interface {
	Inspect(fd int) (maps.Object, error)
	// CreateAs gives a label to all that this thread creates from now on.
	CreateAs(label labels.Label, recorded bool) error
	// MayRelabel applies rules 5 and 6 to the caller.
	MayRelabel(old, next labels.Label) error
	// Relabel changes one object's label, durably.
	Relabel(fd int, name string, label labels.Label, audited bool) error
	// Flush stores the labels of all that has been created.
	Flush() error
	// Advance is called often. An error ends the work.
	Advance(members int) error
	// Warn tells the caller of something. If failed, the result is incomplete.
	Warn(name, text string, failed bool)
}

// Job is one caller's request.
type Job struct {
	Host
	Caller labels.Subject
	Root   bool
	Names  *labels.Names
	// Members counts those that have been handled.
	Members int
}

// Refusal is an error that one of the model's rules is behind.
type Refusal struct {
	Rule   labels.Rule
	Reason string
}

func (r Refusal) Error() string { return r.Reason }

func refuse(rule labels.Rule, format string, args ...any) error {
	return Refusal{rule, fmt.Sprintf(format, args...)}
}

// trusted reports whether the caller may administer the kernel.
func (j *Job) trusted() bool {
	return j.Root && j.Caller.Label == labels.Label{Integrity: j.Names.High()}
}

// MayRead refuses an object that the caller could not read at any classification.
func (j *Job) MayRead(o *maps.Object) error {
	if o.Kind == maps.Closed {
		return maps.ErrDiskClosed
	}
	if o.Label.Flags&labels.SSI == 0 {
		return nil
	}
	return j.needIntegrity(o)
}

// mayAdd is MayRead for adding an entry to a directory.
func (j *Job) mayAdd(directory *maps.Object) error {
	switch {
	case directory.Kind == maps.Closed:
		return maps.ErrDiskClosed
	case directory.Kind != maps.Durable && directory.Kind != maps.Memory && directory.Kind != maps.OneLabel:
		return errors.New("new files cannot be labelled on this filesystem; for an overlay, use one of its layers")
	case directory.Unsure && directory.Label.Classification != labels.Classification{}:
		return errors.New("its label is uncertain, so it cannot be written until it is labelled")
	case directory.Guard > maps.GuardAnchor:
		return j.mayChange(directory)
	}
	return j.needIntegrity(directory)
}

// mayChange is MayRead for replacing an object or changing its metadata.
func (j *Job) mayChange(o *maps.Object) error {
	if o.Guard > maps.GuardProtect || o.Guard != maps.GuardNone && !j.trusted() {
		return refuse(labels.RuleIntegrity, "the agent's own files depend on it")
	}
	return j.needIntegrity(o)
}

func (j *Job) needIntegrity(o *maps.Object) error {
	if !j.Caller.Integrity.Dominates(o.Label.Integrity) {
		return refuse(labels.RuleIntegrity, "needs integrity %d, this process has %d", o.Label.Integrity, j.Caller.Integrity)
	}
	return nil
}

// secrecy returns the part of a label that decides who may read what it is on,
// for a file that is to hold a copy.
func secrecy(l labels.Label) labels.Label {
	if l.Flags&labels.SSI != 0 && l.Integrity != labels.Low {
		return labels.Label{Classification: l.Classification, Integrity: l.Integrity, Flags: labels.SSI}
	}
	return labels.Label{Classification: l.Classification}
}

// exposes returns the rule by which a copy labelled place could be read by
// someone who cannot read what is labelled l.
func exposes(place, l labels.Label) labels.Rule {
	reader := labels.Subject{}
	if place.Flags&(labels.EHole|labels.CCNR) == 0 {
		reader.Classification = place.Classification
	}
	if place.Flags&(labels.EHole|labels.SSI) == labels.SSI {
		reader.Integrity = place.Integrity
	}
	return labels.Decide(reader, secrecy(l), labels.Read)
}

// covers reports whether l has no level, category, integrity or ssi that upper lacks.
func covers(upper, l labels.Label) bool {
	return upper.Dominates(l.Classification) && upper.Integrity.Dominates(l.Integrity) && l.Flags&^upper.Flags&labels.SSI == 0
}

// given returns the integrity and the flag that a directory gives to a new entry.
func given(directory labels.Label, isDir bool) labels.Label {
	return labels.Created(labels.Classification{}, directory, isDir)
}

func about(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", control.Name(name), err)
}

// procPath leads to an object whose descriptor is O_PATH, even a symbolic link.
func procPath(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }

func temporaryName() string { return ".macagent-" + rand.Text()[:12] }

// retry repeats a call that a signal has interrupted, as they do on NFS and FUSE.
func retry(call func() (int, error)) (int, error) {
	for {
		if n, err := call(); err != unix.EINTR { //nolint:errorlint // a bare errno
			return n, err
		}
	}
}

func openAt(dir int, name string, flags int, mode uint32) (int, error) {
	return retry(func() (int, error) { return unix.Openat(dir, name, flags|unix.O_CLOEXEC, mode) })
}
