package query

import (
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/policy"
)

// Fix is a change that would have let a group's accesses through.
type Fix struct {
	// Change is "subject" or "object".
	Change string       `json:"change"`
	Label  labels.Label `json:"label"`
	// Command makes the change. For a Login it only runs the program once at the label.
	Command string `json:"command"`
	// Login is the user who is to log in at the label.
	Login string `json:"login,omitempty"`
	// Entry makes the change too, under the Section of the policy.
	Section string `json:"section,omitempty"`
	Entry   string `json:"entry,omitempty"`
	// Then is what is left to do.
	Then string `json:"then,omitempty"`
	// Caution is what the change gives away, if anything.
	Caution      string `json:"caution,omitempty"`
	Declassifies bool   `json:"declassifies,omitempty"`
}

// fixes returns a change to each subject and one to the object, where each would
// allow the access and would reach no further than that user, service or file.
func (d diagnosis) fixes() []Fix {
	fixes := []Fix{}
	switch {
	case d.host == nil, d.probe != "", d.cause != "", d.objectHidden, d.rule == labels.RulePrivilege, d.kind == maps.ObjectLabel,
		d.guarded(), d.relabelled(), d.file != nil && d.file.Unsure, d.shared() && d.writes():
		return fixes
	}
	for _, o := range d.origins {
		if fix, possible := d.subjectFix(o); possible && !slices.Contains(fixes, fix) {
			fixes = append(fixes, fix)
		}
	}
	if fix, possible := d.objectFix(); possible {
		fixes = append(fixes, fix)
	}
	return fixes
}

func (d diagnosis) objectFix() (Fix, bool) {
	label := d.object
	label.Level, label.Categories = min(label.Level, d.subject.Level), label.Categories&d.subject.Categories
	if d.writes() {
		label.Classification = d.subject.Classification
	}
	if d.writes() || label.Flags&labels.SSI != 0 {
		label.Integrity &= d.subject.Integrity
	}
	fix := Fix{Change: "object", Label: label, Declassifies: !label.Dominates(d.object.Classification)}
	switch {
	case d.file == nil, d.behindDirectory, d.shared(), !d.file.Assignable,
		d.file.Kind != maps.Durable && d.file.Kind != maps.Memory,
		d.kind != maps.ObjectFile && d.kind != maps.ObjectDirectory && d.kind != maps.ObjectPipe:
		return fix, false
	case d.file.IsDir() && (fix.Declassifies || !d.writes()):
		return fix, false // what the process wanted is further in, and has a label of its own
	}
	fix.Command = "macagent label set " + label.String() + " " + shellQuote(d.file.Path)
	if d.file.Mode&unix.S_IFMT == unix.S_IFLNK {
		fix.Command = strings.Replace(fix.Command, " set ", " set -P ", 1)
	} else {
		fix.Section, fix.Entry = "paths", policy.PathEntry(policy.Path{Path: control.Name(d.file.Path), Label: label}, d.names)
	}
	switch {
	case fix.Declassifies:
		fix.Caution = "declassifies it"
	case label.Integrity != d.object.Integrity:
		fix.Caution = "lowers its integrity"
	default:
		fix.Caution = "shuts out those who use it at its present label"
	}
	return d.directoryFix(fix), true
}
