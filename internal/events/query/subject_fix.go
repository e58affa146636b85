package query

import (
	"fmt"
	"slices"

	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/policy"
)

// needed returns the label that the process would need.
func (d diagnosis) needed() labels.Label {
	label := d.subject.Label
	// Whoever enters a directory or finds a process usually means to change something next.
	if label.Classification = label.Join(d.object.Classification); d.writes() || d.kind != maps.ObjectFile {
		label.Classification = d.object.Classification
	}
	if d.writes() || d.object.Flags&labels.SSI != 0 {
		label.Integrity |= d.object.Integrity
	}
	return label
}

func (d diagnosis) subjectFix(o origin) (Fix, bool) {
	fix := Fix{Change: "subject", Label: d.needed()}
	switch {
	case d.program == "", o.container != "", fix.Label == d.subject.Label:
		return fix, false
	case d.kind == maps.ObjectNetwork && d.object.Classification == (labels.Classification{}):
		return fix, false // the way out of the host
	case d.object == d.kernelLabel() && d.file == nil:
		return fix, false // the system's own processes and sockets
	case fix.Label.Integrity != d.subject.Integrity:
		fix.Caution = "trusts the program with everything at that integrity"
	case fix.Label.Dominates(d.subject.Classification):
		fix.Caution = "lets it read everything at that label"
	default:
		fix.Caution = "it can no longer read what it reads now"
	}
	if o.isService() {
		// A service cannot be lowered while its directories are above it.
		return d.serviceFix(fix, o), o.mayBeLabelled() && fix.Label.Dominates(d.subject.Classification)
	}
	if !o.launched {
		if fix = d.loginFix(fix, o); fix.Login == "" && !o.loggedIn() && o.unit != "" {
			return fix, false
		}
	}
	fix.Command = "macagent exec --label " + fix.Label.String() + privilegesFlag(d.keptPrivileges(o))
	if o.user.uid != 0 {
		fix.Command += " --user " + shellQuote(o.user.String())
	}
	fix.Command += " -- " + shellQuote(d.program)
	return fix, true
}

// keptPrivileges leaves out those of the system subject, which are not for handing on.
func (d diagnosis) keptPrivileges(o origin) labels.Privileges {
	if d.subject.Label == d.host.SystemLabel() && !o.launched {
		return 0
	}
	return d.subject.Privileges
}

func privilegesFlag(privileges labels.Privileges) string {
	if privileges == 0 {
		return ""
	}
	return " --priv " + privileges.String()
}

// loginFix turns the fix into one for a user's login, if that is where the label came from.
func (d diagnosis) loginFix(fix Fix, o origin) Fix {
	for _, user := range []account{o.login, o.user} {
		if entries := d.clearancesOf(user); len(entries) > 0 {
			return d.clearanceFix(fix, user, entries)
		}
	}
	if o.loggedIn() && o.user.uid != 0 && o.user.name != "" && d.subject.Label == d.host.SystemLabel() {
		return d.firstClearance(fix, o.user)
	}
	return fix
}

func (d diagnosis) loggingIn(fix Fix, user account) Fix {
	fix.Login = event.Visible(user.name)
	fix.Then = fmt.Sprintf("%s logs in at %s", fix.Login, event.Visible(d.names.Format(fix.Label)))
	return fix
}

// clearancesOf returns the user's entries, if one of them can have given the process its label.
func (d diagnosis) clearancesOf(user account) []Clearance {
	if user.uid == event.NoLoginUID || user.name == "" {
		return nil
	}
	entries := d.host.Clearances(user.name, user.uid)
	if d.allowing(entries, d.subject.Label) < 0 {
		return nil
	}
	return entries
}

func (d diagnosis) allowing(entries []Clearance, label labels.Label) int {
	return slices.IndexFunc(entries, func(c Clearance) bool { return c.Allows(label, d.names) == nil })
}

// clearanceFix never widens an entry that others share: it gives the user one.
func (d diagnosis) clearanceFix(fix Fix, user account, entries []Clearance) Fix {
	fix = d.loggingIn(fix, user)
	if d.allowing(entries, fix.Label) >= 0 {
		fix.Then, fix.Caution = fix.Then+", as the clearance already allows", ""
		return fix
	}
	c := entries[d.allowing(entries, d.subject.Label)]
	c.MinLevel, c.MaxLevel = min(c.MinLevel, fix.Label.Level), max(c.MaxLevel, fix.Label.Level)
	c.Categories |= fix.Label.Categories
	c.Integrity |= fix.Label.Integrity
	fix.Section, fix.Entry = "clearances", policy.ClearanceEntry(user.name, c.Clearance, d.names)
	fix.Caution = "clears the user for everything at that label"
	if c.Key != user.name {
		fix.Caution += ", and takes the place of " + event.Visible(c.Key)
	}
	return fix
}

func (d diagnosis) firstClearance(fix Fix, user account) Fix {
	fix.Label.Integrity &= d.object.Integrity
	c := policy.Clearance{MaxLevel: fix.Label.Level, Categories: fix.Label.Categories, Integrity: fix.Label.Integrity}
	fix.Section, fix.Entry = "clearances", policy.ClearanceEntry(user.name, c, d.names)
	fix = d.loggingIn(fix, user)
	fix.Caution = "clears the user for everything at that label; with a clearance, sudo no longer administers the host"
	return fix
}
