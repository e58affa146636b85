// Package events turns the kernel's reports and the agent's own actions into
// an audit trail and delivers it to the configured sinks.
//
// Every event goes into the spool first. Each sink reads the spool at its own
// pace, and so do "macagent events" and "macagent report".
package events

import (
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"strconv"
	"time"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

// Action says what an event is about. It is published as event.action.
type Action string

// The actions. The kernel reports the first two and the pipeline the last;
// the agent passes the others to [Pipeline.Audit].
const (
	AccessDenied   Action = "access-denied"
	SessionStarted Action = "session-started" // Old (the launcher's label), Subject (the new one)
	LabelChanged   Action = "label-changed"   // Path, Old, Object (the new label), Recursive, Objects
	PolicyApplied  Action = "policy-applied"  // Path (the policy file), Objects (how many changes)
	ModeChanged    Action = "mode-changed"    // Permissive (the new mode)
	AgentStarted   Action = "agent-started"
	AgentUpgraded  Action = "agent-upgraded"
	AgentStopped   Action = "agent-stopped"
	AgentUnloaded  Action = "agent-unloaded"
	EventsLost     Action = "events-lost"
)

// NoLoginUID is the login uid of a process that belongs to no login.
const NoLoginUID = ^uint32(0)

// Process is who acted. [Pipeline.Audit] needs PID, UID, LoginUID and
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
	lostInKernel = "kernel" // the ring buffer had no room
	lostInAgent  = "agent"  // unreadable, or the spool could not be written
	lostInSpool  = "spool"  // discarded before one sink had read them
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
	Object    labels.Label
	Old       labels.Label
	Recursive bool
	Objects   int

	// Permissive is the mode. The pipeline fills it in, except for ModeChanged
	// and before Run has begun.
	Permissive bool

	// The rest belongs to denials and losses.
	Access    labels.Access
	Rule      labels.Rule
	Kind      maps.ObjectKind
	Peer      uint32 // by Kind: a pid, an IPC id or a capability
	Address   netip.AddrPort
	Truncated bool   // the start of Path or of the executable's path is missing
	Count     uint64 // denials this event stands for

	LostIn      string
	LostRecords uint64

	// run and sequence come from the spool. A report of a gap in the spool has
	// those of the event after the gap.
	run, sequence uint64
	// objectHidden is set for a viewer who may not learn the object's label.
	objectHidden bool
}

// appendID appends the id, which is the same in every sink and every repeat.
func (e *Event) appendID(buf []byte) []byte {
	var run [8]byte
	binary.BigEndian.PutUint64(run[:], e.run)
	buf = append(hex.AppendEncode(buf, run[:]), '-')
	buf = strconv.AppendUint(buf, e.sequence, 10)
	if e.LostIn == lostInSpool {
		buf = append(buf, "-gap"...)
	}
	return buf
}

func (e *Event) mode() string {
	if e.Permissive {
		return "permissive"
	}
	return "enforce"
}

// failed reports whether the act was refused. Permissive mode lets everything
// through but the start of a process at a label it has no right to.
func (e *Event) failed() bool {
	if e.Action == AccessDenied && e.Failure == "" {
		return !e.Permissive || e.Kind == maps.ObjectLabel
	}
	return e.Failure != "" || e.Action == EventsLost
}

// peerKey says what Peer holds.
func (e *Event) peerKey() string {
	switch e.Kind {
	case maps.ObjectIPC:
		return "id"
	case maps.ObjectKernel:
		return "capability"
	}
	return "pid"
}

func (e *Event) outcome() string {
	if e.failed() {
		return "failure"
	}
	return "success"
}

// denied covers the agent's refusals under a rule as well as the kernel's.
func (e *Event) denied() bool { return e.Action == AccessDenied || e.Rule != labels.Allowed }

func (e *Event) hasObject() bool {
	return e.Action == AccessDenied && !e.objectHidden || e.Action == LabelChanged
}

// hasProcess is false where the kernel knew only the subject's label, as for a
// packet that is refused on arrival.
func (e *Event) hasProcess() bool { return e.Process.PID != 0 }

func (e *Event) hasSubject() bool { return e.Action != EventsLost }
func (e *Event) hasCount() bool   { return e.denied() || e.Action == EventsLost }

// hasOld is false for a refused change, whose caller may not have learnt the label.
func (e *Event) hasOld() bool {
	return e.Action == SessionStarted || e.Action == LabelChanged && e.Failure == ""
}

// Syslog severities, which journald shares.
const (
	severityError   = 3
	severityWarning = 4
	severityNotice  = 5
	severityInfo    = 6
)

func (e *Event) severity() int {
	switch {
	case e.Action == EventsLost:
		return severityError
	case e.Action == AccessDenied, e.Action == AgentUnloaded, e.Action == ModeChanged, e.Failure != "":
		return severityWarning
	case e.Action == SessionStarted:
		return severityInfo
	}
	return severityNotice
}
