package query

import (
	"fmt"
	"strings"

	"macagent/internal/events/event"
	"macagent/internal/labels"
)

// Fix is a label change that would have let a group's accesses through.
type Fix struct {
	// Change is "subject" or "object".
	Change  string       `json:"change"`
	Label   labels.Label `json:"label"`
	Command string       `json:"command"`
	// Caution is what the change gives away, if anything.
	Caution string `json:"caution,omitempty"`
}

// labelable reports whether "label set" could be given the denial's object.
func labelable(e *event.Event) bool {
	return !e.Truncated && strings.HasPrefix(e.Path, "/") && !strings.HasSuffix(e.Path, hiddenName) &&
		!strings.HasPrefix(e.Path, "/proc/") && !strings.HasPrefix(e.Path, "/sys/")
}

// proposeFixes returns the smallest change to the subject, and to the object,
// that the model says would allow the access. A missing privilege has none.
func proposeFixes(g groupKey, access labels.Access, labelable bool) []Fix {
	fixes := []Fix{}
	if g.rule == labels.RulePrivilege {
		return fixes
	}
	if labels.Decide(g.subject, g.object, access) == labels.Allowed {
		// The kernel counted the read as a write: the object is sealed or its
		// label is uncertain. Neither is a matter of relabelling.
		access, labelable = access|labels.Write, false
	}
	subject, object := g.subject.Label, g.object
	if access&labels.Write != 0 {
		subject.Classification, object.Classification = object.Classification, subject.Classification
	} else {
		subject.Classification = subject.Join(g.object.Classification)
		object.Level = min(object.Level, g.subject.Level)
		object.Categories &= g.subject.Categories
	}
	if access&labels.Write != 0 || object.Flags&labels.SSI != 0 {
		subject.Integrity |= g.object.Integrity
		object.Integrity &= g.subject.Integrity
	}

	if subject != g.subject.Label {
		fixes = append(fixes, subjectFix(g, subject))
	}
	if labelable {
		fixes = append(fixes, objectFix(g, object))
	}
	return fixes
}

func subjectFix(g groupKey, label labels.Label) Fix {
	command := "macagent exec --label " + label.String()
	if g.subject.Privileges != 0 {
		command += " --priv " + g.subject.Privileges.String()
	}
	fix := Fix{Change: "subject", Label: label, Command: command + " -- " + shellQuote(g.program)}
	if label.Integrity != g.subject.Integrity {
		fix.Caution = "trusts the program with everything at that integrity"
	}
	return fix
}

func objectFix(g groupKey, label labels.Label) Fix {
	fix := Fix{Change: "object", Label: label, Command: "macagent label set " + label.String() + " " + shellQuote(g.target)}
	switch {
	case !label.Dominates(g.object.Classification):
		fix.Caution = "declassifies it"
	case label.Integrity != g.object.Integrity:
		fix.Caution = "lowers its integrity"
	default:
		fix.Caution = "shuts out those who use it at its present label"
	}
	return fix
}

// shellQuote returns one printable word that a shell reads back as s.
func shellQuote(s string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-+,:@"
	switch escaped := event.Visible(s); {
	case s != "" && strings.Trim(s, plain) == "":
		return s
	case escaped == strings.ReplaceAll(s, `\`, `\\`):
		return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
	default:
		// No quote or backslash is left that could end the word early, even
		// in a shell that does not know $'...'.
		return fmt.Sprintf("$'%s'", strings.ReplaceAll(escaped, "'", `\x27`))
	}
}
