package policy

import (
	"fmt"
	"strings"

	"macagent/internal/labels"
)

// PathEntry returns the line of a policy's paths that stands for p.
func PathEntry(p Path, names *labels.Names) string {
	return fmt.Sprintf("- {path: %s, label: %s}", scalar(string(p.Path)), scalar(names.Format(p.Label)))
}

// ClearanceEntry returns the line of a policy's clearances that gives c to user.
func ClearanceEntry(user string, c Clearance, names *labels.Names) string {
	line := fmt.Sprintf("%s: {levels: %s", scalar(user), scalar(c.levels(names)))
	if c.Categories != 0 {
		line += ", categories: " + scalar(names.FormatCategories(c.Categories))
	}
	if c.Integrity != 0 {
		line += ", integrity: " + scalar(names.FormatIntegrity(c.Integrity))
	}
	if c.Privileges != 0 {
		line += ", privileges: " + scalar(c.Privileges.String())
	}
	return line + ", default: " + scalar(names.Format(c.Default)) + "}"
}

// ServiceEntry returns the line of a policy's services that stands for s.
func ServiceEntry(name string, s Service, names *labels.Names) string {
	keys := []string{"label: " + scalar(names.Format(s.Subject.Label))}
	if s.Subject.Privileges != 0 {
		keys = append(keys, "privileges: "+scalar(s.Subject.Privileges.String()))
	}
	return fmt.Sprintf("%s: {%s}", scalar(name), strings.Join(append(keys, s.pathLists()...), ", "))
}
