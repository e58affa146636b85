// Package api names the operations of the control socket and defines their
// messages. An operation that takes paths also takes two descriptors: the
// caller's root and, if it has one, its working directory.
package api

import (
	"macagent/internal/control"
	"macagent/internal/labels"
)

// The operations, each with its arguments, input and items.
const (
	OpStatus    = "status"        // -> Status
	OpMode      = "mode"          // Mode
	OpUnload    = "unload"        // -> the agent's pid
	OpBackup    = "backup"        // -> []byte ...
	OpID        = "id"            // -> Subject
	OpLaunch    = "exec"          // Launch -> the kernel's word for it
	OpProcesses = "ps"            // descriptors of /proc/PID -> Process ...
	OpLabelSet  = "label.set"     // SetLabel, control.Name ... -> Progress ...
	OpLabelGet  = "label.get"     // Lookup -> Entry ...
	OpList      = "ls"            // Lookup -> Entry ...
	OpExplain   = "explain"       // Question -> Explanation
	OpApply     = "policy.apply"  // Apply, PolicyPart ... -> Progress ...
	OpExport    = "policy.export" // Export, control.Name ... -> []byte ...
)

// Label is a label in both of its forms, since only the agent knows the names.
type Label struct {
	Numeric labels.Label `json:"label"`
	Text    string       `json:"label_text"`
}

// Show returns one of the forms.
func (l Label) Show(numeric bool) string {
	if numeric {
		return l.Numeric.String()
	}
	return l.Text
}

// Subject is the label and the privileges of a process.
type Subject struct {
	Label
	Privileges labels.Privileges `json:"privileges"`
}

// SubjectText is a subject as the user typed it.
type SubjectText struct {
	Label      control.Name      `json:"label"`
	Privileges labels.Privileges `json:"privileges"`
}

// Process answers for one descriptor. Subject is nil if the caller may not see it.
type Process struct {
	Subject *Subject `json:"subject"`
}

// Status is the state of the agent.
type Status struct {
	Live         bool             `json:"live"`
	Problem      string           `json:"problem,omitempty"` // why it is not live
	Mode         string           `json:"mode"`
	Version      string           `json:"version"`
	PID          int              `json:"pid"`
	MaxIntegrity labels.Integrity `json:"max_integrity"`
	SystemLabel  labels.Label     `json:"system_label"`
	Records      int              `json:"records"`
	MaxRecords   int              `json:"max_records"`
	Failures     uint64           `json:"failures"`
	Tables       []Table          `json:"tables"`
	Warnings     []string         `json:"warnings"`
	Uncleared    []control.Name   `json:"no_clearance,omitempty"` // login users; for the administrator
}

// Table is how full one of the kernel's shared tables is.
type Table struct {
	Name    string `json:"name"`
	Entries int    `json:"entries"`
	Limit   int    `json:"limit"`
	// Largest is shown only to the administrator.
	Largest []Holding `json:"largest,omitempty"`
}

// Holding is what one user at one label has of a table.
type Holding struct {
	UID uint32 `json:"uid"`
	Label
	Entries int `json:"entries"`
	// Limit is absent for root at the system label.
	Limit int `json:"limit,omitempty"`
}

// Mode asks for a switch to enforce or permissive.
type Mode struct {
	Mode string `json:"mode"`
}
