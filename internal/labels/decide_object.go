package labels

import "cmp"

// Object is a label and what else the kernel weighs in a decision.
type Object struct {
	Label
	IsDir     bool
	IsProcess bool // it is under /proc/PID
	Sealed    bool // it holds data of every level, so reading it counts as a write
	Unsure    bool // the label is only an upper bound
}

// DecideObject is the kernel's verdict on an object's contents or entries.
func DecideObject(s Subject, o Object, a Access) Rule {
	writes := a&Write != 0
	switch {
	case o.IsProcess && !writes && s.Privileges.Has(Sig), o.Flags&EHole != 0:
		return Allowed
	case o.Sealed:
		return Decide(s, o.Label, Write)
	case o.Unsure && writes && o.Classification != Classification{}:
		// Nobody is at both the bound and the bottom, so one of these refuses.
		return cmp.Or(Decide(s, Label{Classification: o.Classification}, a), Decide(s, Label{}, a))
	case o.IsDir && a == Exec:
		return Decide(s, o.Label, Read)
	}
	return Decide(s, o.Label, a)
}
