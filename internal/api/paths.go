package api

import (
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/policy"
)

// These are OpLabelSet and OpApply by other names, for requests that keep part of
// a label, refuse to lower one or only check. An older agent would pass over those
// arguments and make the whole change; it refuses an operation that it does not know.
const (
	OpLabelEdit  = "label.edit"
	OpPolicyEdit = "policy.edit"
)

// SetLabel gives one label to First and to every path of the input, or to none.
type SetLabel struct {
	First     control.Name `json:"first"` // what a refusal names; the input is then left unread
	Label     control.Name `json:"label"`
	Recursive bool         `json:"recursive,omitempty"`
	Follow    bool         `json:"follow,omitempty"` // a link in the last place

	Keep labels.Keep `json:"keep,omitzero"`
	// Check changes nothing, and sends what would be lowered and a Preview.
	Check          bool `json:"check,omitempty"`
	RefuseLowering bool `json:"refuse_lowering,omitempty"`
}

// Progress is news of a change that is under way. One field is set.
type Progress struct {
	Objects    int                `json:"objects,omitempty"` // handled so far
	Warning    string             `json:"warning,omitempty"`
	Difference *policy.Difference `json:"difference,omitempty"`
	Lowering   *Lowering          `json:"lowering,omitempty"`
	Preview    *Preview           `json:"preview,omitempty"`
	// Lowered comes with the Warning that says the same in words.
	Lowered *labels.Lowered `json:"lowered,omitempty"`
}

// Lowering is one object that a checked change would lower.
type Lowering struct {
	Path control.Name `json:"path"`
	Old  Label        `json:"old"`
	New  Label        `json:"new"`
}

// Preview sums up a checked change.
type Preview struct {
	Objects int   `json:"objects"`
	Changed int   `json:"changed"`
	Lowered int   `json:"lowered"`
	Highest Label `json:"highest"` // of those lowered
}

// Lookup asks for the labels of paths.
type Lookup struct {
	Paths  []control.Name `json:"paths"`
	Follow bool           `json:"follow,omitempty"`

	// For OpLabelGet.
	Recursive bool `json:"recursive,omitempty"`
	Uncertain bool `json:"uncertain,omitempty"` // only labels that may have erred upward

	// For OpList.
	All       bool `json:"all,omitempty"`       // names that begin with a dot too
	Directory bool `json:"directory,omitempty"` // a directory itself, not its entries
}

// Entry is one line of a listing.
type Entry struct {
	Path control.Name `json:"path"`
	// In is the directory being listed, of which Path is then one name.
	In control.Name `json:"in,omitempty"`
	// Label and Stat are nil when they are not for the caller to see.
	Label *Label `json:"label,omitempty"`
	Stat  *Stat  `json:"stat,omitempty"`
	Error string `json:"error,omitempty"`
}

// Stat is what ls shows of a file.
type Stat struct {
	Mode     uint16       `json:"mode"`
	Links    uint32       `json:"links"`
	UID      uint32       `json:"uid"`
	GID      uint32       `json:"gid"`
	Size     uint64       `json:"size"`
	Modified int64        `json:"modified"`
	Target   control.Name `json:"target,omitempty"`
}

// Question asks whether a subject may access a path.
type Question struct {
	Subject SubjectText   `json:"subject"`
	Access  labels.Access `json:"access"`
	Path    control.Name  `json:"path"`
	// More are further questions, answered in order after this one.
	More []Question `json:"more,omitempty"`
}

// Explanation is the verdict on the first component that denies the access, or
// else on the object itself.
type Explanation struct {
	Rule       labels.Rule  `json:"rule"`
	Step       string       `json:"step"` // read, write, exec, search or follow
	Component  control.Name `json:"component"`
	Subject    Label        `json:"subject"`
	Object     Label        `json:"object"`
	Reasons    []string     `json:"reasons"`
	Permissive bool         `json:"permissive"`
}

// Apply applies the policy whose clearances and paths are the input.
type Apply struct {
	File           control.Name `json:"file"` // for the audit trail
	Check          bool         `json:"check,omitempty"`
	RefuseLowering bool         `json:"refuse_lowering,omitempty"`
	// Head is the file with its clearances emptied and without its paths.
	Head policy.File `json:"head"`
}

// PolicyPart is one user's clearance or one path entry.
type PolicyPart struct {
	User      control.Name          `json:"user,omitempty"`
	Clearance *policy.ClearanceText `json:"clearance,omitempty"`
	Path      *policy.PathText      `json:"path,omitempty"`
}

// Export asks for a policy file that describes the trees of the input.
type Export struct {
	// Host adds names and clearances. The input is then the mount points.
	Host bool `json:"host,omitempty"`
	// To is what the one tree is to be called in the file.
	To control.Name `json:"to,omitempty"`
}
