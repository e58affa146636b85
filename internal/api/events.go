package api

import (
	"macagent/internal/control"
	"macagent/internal/events/query"
)

// The operations on the audit trail.
const (
	OpEvents = "events" // EventQuery -> whole lines as []byte, perhaps none ...
	OpReport = "report" // EventQuery -> query.Report with one group ..., then with the totals
)

// Launch is what "macagent exec" sends with [OpLaunch].
type Launch struct {
	SubjectText
	Command control.Name `json:"command,omitempty"` // for the audit trail
}

// EventQuery selects events, with the label as the user typed it.
type EventQuery struct {
	query.Query
	LabelText control.Name `json:"label,omitempty"`
	// Summarize adds a summary to the totals of a report.
	Summarize bool `json:"summarize,omitempty"`
	// Fold asks for the fewer groups that a person wants to read.
	Fold bool `json:"fold,omitempty"`
}
