package policy

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"macagent/internal/control"
	"macagent/internal/labels"
)

// Everyone is the user name that stands for every user with no clearance of their
// own, except root.
const Everyone = "*"

// Clearance bounds the labels of a user's sessions.
type Clearance struct {
	MinLevel   uint8             `json:"min_level"`
	MaxLevel   uint8             `json:"max_level"`
	Categories labels.Categories `json:"categories"`
	Integrity  labels.Integrity  `json:"integrity"`
	Privileges labels.Privileges `json:"privileges"` // of every session
	Default    labels.Label      `json:"default"`
}

// Allows returns nil if a session may have the label, and otherwise says why
// not, in the given names.
func (c Clearance) Allows(l labels.Label, names *labels.Names) error {
	var reason string
	switch {
	case l.Flags != 0:
		reason = "a process has no flags"
	case l.Level < c.MinLevel || l.Level > c.MaxLevel:
		reason = "its levels are " + c.levels(names)
	case !c.Categories.Dominates(l.Categories):
		reason = "it lacks the categories " + names.FormatCategories(l.Categories&^c.Categories)
	case !c.Integrity.Dominates(l.Integrity):
		reason = "it lacks the integrity " + names.FormatIntegrity(l.Integrity&^c.Integrity)
	default:
		return nil
	}
	return fmt.Errorf("%s is outside the clearance: %s", names.Format(l), reason)
}

// Highest returns the label that dominates all that the clearance allows.
func (c Clearance) Highest() labels.Label {
	return labels.Label{Classification: labels.Classification{Level: c.MaxLevel, Categories: c.Categories}, Integrity: c.Integrity}
}

// Format describes the clearance in one line.
func (c Clearance) Format(names *labels.Names) string {
	return fmt.Sprintf("levels %s; categories %s; integrity %s; privileges %s; default %s", c.levels(names),
		names.FormatCategories(c.Categories), names.FormatIntegrity(c.Integrity), c.Privileges, names.Format(c.Default))
}

func (c Clearance) levels(names *labels.Names) string {
	return names.FormatLevel(c.MinLevel) + ".." + names.FormatLevel(c.MaxLevel)
}

func (t ClearanceText) parse(names *labels.Names) (c Clearance, err error) {
	if c.MinLevel, c.MaxLevel, err = parseLevels(t.Levels.Value, names); err != nil {
		return c, t.Levels.Blame(err)
	}
	if c.Categories, err = names.ParseCategories(t.Categories.Value); err != nil {
		return c, t.Categories.Blame(err)
	}
	if c.Integrity, err = names.ParseIntegrity(t.Integrity.Value); err != nil {
		return c, t.Integrity.Blame(err)
	}
	if c.Privileges, err = labels.ParsePrivileges(t.Privileges.Value); err != nil {
		return c, t.Privileges.Blame(err)
	}
	c.Default.Level = c.MinLevel
	if t.Default.Line == 0 {
		return c, nil
	}
	if c.Default, err = names.ParseSubject(t.Default.Value); err != nil {
		return c, t.Default.Blame(err)
	}
	return c, t.Default.Blame(c.Allows(c.Default, names))
}

// parseLevels reads LOWEST..HIGHEST, or one level that is both.
func parseLevels(text string, names *labels.Names) (lowest, highest uint8, _ error) {
	from, to, isRange := strings.Cut(text, "..")
	if strings.Contains(text, ",") || isRange && (strings.TrimSpace(from) == "" || strings.TrimSpace(to) == "") {
		return 0, 0, fmt.Errorf("levels %.100q: write one level, or a range such as 0..2", text)
	}
	if !isRange {
		to = from
	}
	lowest, fromErr := names.ParseLevel(from)
	highest, toErr := names.ParseLevel(to)
	if err := cmp.Or(fromErr, toErr); err != nil {
		return 0, 0, fmt.Errorf("%w; a range is written 0..2", err)
	}
	if lowest > highest {
		return 0, 0, fmt.Errorf("levels %.100q: the lower one comes first", text)
	}
	return lowest, highest, nil
}

func checkUser(user string) error {
	switch group, isGroup := groupOf(user); {
	case isGroup && group == "":
		return errors.New("the group's name is missing")
	case user == "" || control.Name(user).String() != user || strings.ContainsAny(user, ":/,") || strings.TrimSpace(user) != user:
		return errors.New("this is not a user name")
	case user != Everyone && strings.Contains(user, Everyone):
		return errors.New(`"*" stands alone; there are no patterns`)
	}
	return nil
}
