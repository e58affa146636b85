package api

import "macagent/internal/control"

// The operations that move labels with the data. Where an archive is a stream,
// more descriptors follow the usual ones: for OpArchiveCreate a pipe to write to
// and the output that it is copied to, and for OpArchiveExtract a pipe to read.
const (
	OpArchiveCreate  = "archive.create"  // Archive, control.Name (a path) ... -> Notice ...
	OpArchiveExtract = "archive.extract" // Archive, control.Name (a member) ... -> Notice ...
	OpImportAstra    = "import.astra"    // Import, control.Name (a path) ... -> Notice ...
)

// Archive names an archive, and says how to extract it.
type Archive struct {
	File   control.Name `json:"file"`
	Stream bool         `json:"stream,omitempty"` // File is only what to call it
	// From is where relative paths to archive start, if not the working directory.
	From control.Name `json:"from,omitempty"`

	To            control.Name `json:"to,omitempty"`
	Check         bool         `json:"check,omitempty"`
	Trust         bool         `json:"trust,omitempty"`
	IgnoreNames   bool         `json:"ignore_names,omitempty"`
	NumericOwners bool         `json:"numeric_owners,omitempty"`
}

// Import asks for trees to be labelled from Astra's attributes.
type Import struct {
	Check bool `json:"check,omitempty"`
	Trust bool `json:"trust,omitempty"`
}

// Notice is a [Progress] with more kinds of news.
type Notice struct {
	Progress
	// Failure is what went wrong with one object, while the rest goes on.
	Failure string `json:"failure,omitempty"`
	// Member is one of an archive that is being checked.
	Member *Entry `json:"member,omitempty"`
}
