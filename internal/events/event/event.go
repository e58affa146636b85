// Package event is one entry of the audit trail, and its form in the spool.
package event

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
	"time"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

// NoLoginUID is the login uid of a process that belongs to no login.
const NoLoginUID = ^uint32(0)

// Process is who acted. The pipeline needs PID, UID, LoginUID and
// CgroupID, and looks up the rest itself; a zero PID means the agent.
type Process struct {
	PID, PPID       uint32
	UID, LoginUID   uint32
	CgroupID        uint64
	Name            string
	Executable      string
	Cgroup          string
	User, LoginUser string
}

// Where events can be lost.
const (
	LostInKernel = "kernel" // the ring buffer had no room
	LostInAgent  = "agent"  // unreadable, or the spool could not be written
	LostInSpool  = "spool"  // discarded before one sink had read them
)

// Event is one entry of the audit trail. Its strings hold names as the kernel
// gave them, which need not be UTF-8.
type Event struct {
	Action  Action
	Time    time.Time // now, if zero
	Process Process
	Subject labels.Subject // the label of the process

	// Failure is why the agent refused or failed a request; empty on success.
	// With a Rule, the event counts as a denial.
	Failure string

	Path      string
	HostPath  string // for a Path in a container
	Object    labels.Label
	Old       labels.Label
	Recursive bool
	Objects   int

	// Lowered counts the objects whose label fell in any way, and Declassified
	// those whose classification did. Highest dominates every label that they had.
	Lowered, Declassified int
	Highest               labels.Label

	Command   string            // that a session was started for, in its launcher's words
	Service   string            // the unit that was given a label
	Granted   labels.Privileges // to that unit
	Container string            // the id of one that was given a label
	Tree      string            // what was archived, or where to it was extracted
	Message   string            // a line that a classified process gave to syslog

	// Offline says that no agent was running, so Subject and the mode are unknown.
	Offline bool

	// Permissive is the mode. The pipeline fills it in, except for ModeChanged
	// and before Run has begun.
	Permissive bool

	// The rest belongs to denials and losses.
	Access    labels.Access
	Rule      labels.Rule
	Kind      maps.ObjectKind
	Peer      uint32 // by Kind: a pid, an IPC id or a capability
	Address   netip.AddrPort
	Truncated bool        // the start of Path or of the executable's path is missing
	Count     uint64      // denials this event stands for
	File      maps.FileID // for finding Path on the host
	Source    netip.Addr  // of a packet that was refused on arrival
	Cause     string      // why a packet was refused, where the labels alone do not say

	LostIn      string
	LostRecords uint64

	Table    string
	Refusals uint64

	// Run and Sequence come from the spool. A report of a gap in the spool has
	// those of the event after the gap.
	Run, Sequence uint64
	// ObjectHidden is set for a viewer who may not learn the object's label.
	ObjectHidden bool
}

// AppendID appends the id, which is the same in every sink and every repeat.
func (e *Event) AppendID(buf []byte) []byte {
	var run [8]byte
	binary.BigEndian.PutUint64(run[:], e.Run)
	buf = append(hex.AppendEncode(buf, run[:]), '-')
	buf = strconv.AppendUint(buf, e.Sequence, 10)
	if e.LostIn == LostInSpool {
		buf = append(buf, "-gap"...)
	}
	return buf
}

// Mode is enforce or permissive, or empty if it is unknown.
func (e *Event) Mode() string {
	switch {
	case e.Offline:
		return ""
	case e.Permissive:
		return "permissive"
	}
	return "enforce"
}

// Failed reports whether the act was refused. Permissive mode lets everything
// through but the start of a process at a label it has no right to.
func (e *Event) Failed() bool {
	if e.Action == AccessDenied && e.Failure == "" {
		return !e.Permissive || e.Kind == maps.ObjectLabel
	}
	return e.Failure != "" || e.Action == EventsLost || e.Action == QuotaExceeded
}

// PeerKey says what Peer holds.
func (e *Event) PeerKey() string {
	switch e.Kind {
	case maps.ObjectIPC:
		return "id"
	case maps.ObjectKernel:
		return "capability"
	}
	return "pid"
}

// Outcome is success or failure.
func (e *Event) Outcome() string {
	if e.Failed() {
		return "failure"
	}
	return "success"
}

// Denied covers the agent's refusals under a rule as well as the kernel's.
func (e *Event) Denied() bool { return e.Action == AccessDenied || e.Rule != labels.Allowed }

// HasObject reports whether Object means anything.
func (e *Event) HasObject() bool {
	return !e.ObjectHidden && (e.Action == AccessDenied || e.Action.Traits().Object)
}

// HasProcess is false where the kernel knew only the subject's label, as for a
// packet that is refused on arrival.
func (e *Event) HasProcess() bool { return e.Process.PID != 0 }

// HasSubject reports whether Subject means anything.
func (e *Event) HasSubject() bool { return e.Action != EventsLost && !e.Offline }

// HasCount reports whether Count means anything.
func (e *Event) HasCount() bool { return e.Denied() || e.Action == EventsLost }

// HasOld is false for a refused change, whose caller may not have learnt the label.
func (e *Event) HasOld() bool {
	return e.Action != AccessDenied && e.Failure == "" && e.Action.Traits().Old
}

// Syslog severities, which journald shares.
const (
	SeverityError   = 3
	SeverityWarning = 4
	SeverityNotice  = 5
	SeverityInfo    = 6
)

// Severity is one of those above.
func (e *Event) Severity() int {
	if e.Failure != "" {
		return SeverityWarning
	}
	return cmp.Or(e.Action.Traits().Severity, SeverityNotice)
}

// Target names the object of a denial.
func (e *Event) Target() string {
	switch {
	case e.Path != "":
		return e.Path
	case e.Address.IsValid():
		return e.Address.String()
	case e.Peer != 0:
		return fmt.Sprintf("(%s, %s %d)", e.Kind, e.PeerKey(), e.Peer)
	}
	return "(" + string(e.Kind) + ")"
}
