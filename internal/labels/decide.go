package labels

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"macagent/internal/abi"
)

// Access is a set of things a subject asks to do with an object. On a
// directory, Read is listing or traversing and Write is adding an entry.
type Access uint8

// The kinds of access.
const (
	Read  Access = abi.AccessRead
	Write Access = abi.AccessWrite
	Exec  Access = abi.AccessExec
)

var accessNames = []string{"read", "write", "exec"}

// String returns read, write or exec, or several of them separated by commas.
func (a Access) String() string { return strings.Join(bitNames(a, accessNames), ",") }

// ParseAccess reads one of read, write and exec.
func ParseAccess(text string) (Access, error) {
	if bit := slices.Index(accessNames, fold(text)); bit >= 0 {
		return 1 << bit, nil
	}
	return 0, unknownName("access", text, accessNames)
}

// Rule is the reason for a denial, or Allowed.
type Rule uint8

// The rules, in the order in which they are tried.
const (
	Allowed        Rule = abi.RuleAllowed
	RuleLevel      Rule = abi.RuleLevel
	RuleCategories Rule = abi.RuleCategories
	RuleIntegrity  Rule = abi.RuleIntegrity
	RulePrivilege  Rule = abi.RulePrivilege
)

var ruleNames = []string{"allowed", "level", "categories", "integrity", "privilege"}

// String returns the rule's name as events and explanations show it.
func (r Rule) String() string {
	if int(r) < len(ruleNames) {
		return ruleNames[r]
	}
	return fmt.Sprintf("rule %d", uint8(r))
}

// Decide returns the first rule that denies s the access a to an object
// labelled o, or Allowed.
func Decide(s Subject, o Label, a Access) Rule {
	switch {
	case o.Flags&EHole != 0:
		return Allowed
	case a&Write != 0: // whoever may write may also read
		return cmp.Or(writeClassification(s.Classification, o), integrityRule(s.Integrity, o.Integrity))
	case a&Exec == 0 && s.Privileges.Has(ReadSearch):
		return Allowed
	}
	rule := Allowed
	if o.Flags&CCNR == 0 {
		rule = dominance(s.Classification, o.Classification)
	}
	if o.Flags&SSI != 0 {
		rule = cmp.Or(rule, integrityRule(s.Integrity, o.Integrity))
	}
	return rule
}

func writeClassification(s Classification, o Label) Rule {
	switch {
	case o.Flags&CCNR != 0:
		return dominance(o.Classification, s)
	case s.Level != o.Level:
		return RuleLevel
	case s.Categories != o.Categories:
		return RuleCategories
	}
	return Allowed
}

func integrityRule(subject, object Integrity) Rule {
	if !subject.Dominates(object) {
		return RuleIntegrity
	}
	return Allowed
}

// dominance returns the rule by which upper fails to dominate lower.
func dominance(upper, lower Classification) Rule {
	switch {
	case upper.Level < lower.Level:
		return RuleLevel
	case !upper.Categories.Dominates(lower.Categories):
		return RuleCategories
	}
	return Allowed
}

// DecideRelabel returns the rule that stops s from changing an object's label
// from old to next on a host whose High is high, or Allowed.
func DecideRelabel(s Subject, old, next Label, high Integrity) Rule {
	switch {
	case !s.Privileges.Has(Chmac):
		return RulePrivilege
	case (old.Integrity != next.Integrity || old.Flags != next.Flags) && !s.Integrity.Dominates(high):
		return RuleIntegrity
	}
	return Allowed
}

// DecideLaunch returns the rule that stops s from starting a process as next
// on a host whose High is high, or Allowed.
func DecideLaunch(s, next Subject, high Integrity) Rule {
	switch {
	case !s.Privileges.Has(Setmac):
		return RulePrivilege
	case s.Integrity.Dominates(high):
		return Allowed
	case !s.Integrity.Dominates(next.Integrity):
		return RuleIntegrity
	case !s.Privileges.Has(next.Privileges):
		return RulePrivilege
	}
	return Allowed
}
