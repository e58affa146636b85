package labels

import (
	"slices"
	"strings"
)

// Keep names the parts of its label that an object keeps through a relabel.
type Keep struct {
	Classification, Integrity bool
	Flags                     Flags
	// Secrecy lets the classification rise but not fall, and keeps ssi and ccnr.
	// It is for changes that nobody is there to watch, and has no text form.
	Secrecy bool
}

var keepNames = slices.Concat([]string{"classification", "integrity", "flags"}, flagNames)

// ParseKeep reads classification, integrity, flags and the names of single
// flags, separated by commas.
func ParseKeep(text string) (k Keep, _ error) {
	mask, err := parseMask(text, func(item string) (uint64, error) {
		if bit := slices.Index(keepNames, fold(item)); bit >= 0 {
			return 1 << bit, nil
		}
		return 0, unknownName("part of a label", item, keepNames)
	})
	k = Keep{Classification: mask&1 != 0, Integrity: mask&2 != 0, Flags: Flags(mask >> 3)}
	if mask&4 != 0 {
		k.Flags = AllFlags
	}
	return k, err
}

// String returns what ParseKeep reads.
func (k Keep) String() string {
	var parts []string
	for i, kept := range []bool{k.Classification, k.Integrity, k.Flags == AllFlags} {
		if kept {
			parts = append(parts, keepNames[i])
		}
	}
	if k.Flags != AllFlags {
		parts = append(parts, bitNames(k.Flags, flagNames)...)
	}
	return strings.Join(parts, ",")
}

// MarshalText returns the same as String.
func (k Keep) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText accepts the same as [ParseKeep].
func (k *Keep) UnmarshalText(text []byte) (err error) {
	*k, err = ParseKeep(string(text))
	return err
}

// Apply returns next with the kept parts taken from old.
func (k Keep) Apply(old, next Label) Label {
	if k.Classification {
		next.Classification = old.Classification
	}
	if k.Integrity {
		next.Integrity = old.Integrity
	}
	next.Flags = next.Flags&^k.Flags | old.Flags&k.Flags
	if k.Secrecy {
		next.Classification = next.Join(old.Classification)
		next.Flags |= old.Flags & (SSI | CCNR)
	}
	return next
}

// Declassifies reports whether a relabel shows the object's contents to a
// classification that could not read them.
func Declassifies(old, next Label) bool {
	opened := next.Flags&^old.Flags&EHole != 0
	return !next.Dominates(old.Classification) || opened && old.Classification != Classification{}
}

// Lowers reports whether a relabel takes any protection from the object: some of
// its classification or integrity, or ssi, or what ehole or ccnr then waives.
func Lowers(old, next Label) bool {
	gained, lost := next.Flags&^old.Flags, old.Flags&^next.Flags
	return Declassifies(old, next) || !next.Integrity.Dominates(old.Integrity) ||
		old.Integrity != Low && (lost&SSI != 0 || gained&EHole != 0) ||
		old.Classification != Classification{} && gained&CCNR != 0
}

// Lowered sums up the objects that a change lowers.
type Lowered struct {
	Objects      int `json:"objects"`
	Declassified int `json:"declassified"` // how many of them
	// Highest is the bound of the labels that they had.
	Highest Label `json:"highest"`
}

// Count takes in one object that is lowered.
func (l *Lowered) Count(old, next Label) {
	l.Objects++
	if Declassifies(old, next) {
		l.Declassified++
	}
	l.Highest = Bound(l.Highest, old)
}

// Add takes in another sum.
func (l *Lowered) Add(other Lowered) {
	*l = Lowered{l.Objects + other.Objects, l.Declassified + other.Declassified, Bound(l.Highest, other.Highest)}
}
