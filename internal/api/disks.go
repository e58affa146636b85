package api

import "macagent/internal/control"

// OpAdopt restores the labels that a disk carries: Adopt -> Adoption ...
const OpAdopt = "disk.adopt"

// Adopt names any directory of the disk.
type Adopt struct {
	Mount control.Name `json:"mount"`
	// Force takes the numbers as they are, whatever the doubts.
	Force bool `json:"force,omitempty"`
}

// Adoption is Progress until the last item, which has Done.
type Adoption struct {
	Progress
	Done bool `json:"done,omitempty"`
	// Known says that the host had the labels already.
	Known   bool     `json:"known,omitempty"`
	Records int      `json:"records,omitempty"`
	Highest Label    `json:"highest,omitzero"`
	Doubts  []string `json:"doubts,omitempty"`
}
