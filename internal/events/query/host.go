package query

import (
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/policy"
)

// Host is what a report asks about the present, to propose fixes that fit it.
type Host interface {
	// Find looks on the host for the file that a process, perhaps in a
	// container, knew by the path. It returns nil if there is none.
	Find(path string, id maps.FileID) *File
	// Clearances returns the entries of the policy that apply to a user.
	Clearances(user string, uid uint32) []Clearance
	// Service returns the entry of the policy that decides a unit's label, and
	// its name; "" if there is none.
	Service(unit string) (string, policy.Service)
	// SystemLabel is the label of a process that was given none.
	SystemLabel() labels.Label
}

// File is the object of a denial as it is now.
type File struct {
	Path string // on the host
	maps.Object
}

// Clearance is an entry of the policy, under the key of a user or of many.
type Clearance struct {
	Key string
	policy.Clearance
}
