// Package events turns the kernel's reports and the agent's own actions into
// an audit trail and delivers it to the configured sinks.
package events

import (
	"time"

	"macagent/internal/labels"
)

// Action says what an event is about. It is published as event.action.
type Action string

// The actions. The kernel reports the first two and the pipeline the last;
// the agent passes the others to [Pipeline.Audit].
const (
	AccessDenied   Action = "access-denied"
	SessionStarted Action = "session-started"
	LabelChanged   Action = "label-changed"  // Path, Old, Object (the new label), Recursive, Objects
	PolicyApplied  Action = "policy-applied" // Path (the policy file), Objects (how many changes)
	ModeChanged    Action = "mode-changed"   // Permissive (the new mode)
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
	PID, PPID     uint32
	UID, LoginUID uint32
	CgroupID      uint64
	Name          string
	Executable    string
	Cgroup        string
}

// Event is one entry of the audit trail. Its strings hold names as the kernel
// gave them, which need not be UTF-8.
type Event struct {
	Action  Action
	Time    time.Time // now, if zero
	Process Process
	Subject labels.Subject // the label of the process

	// Failure is why the agent refused or failed a request; empty on success.
	Failure string

	Path      string
	Object    labels.Label
	Old       labels.Label
	Recursive bool
	Objects   int

	Permissive bool
}
