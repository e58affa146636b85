package policy

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"macagent/internal/control"
	"macagent/internal/labels"
)

// Difference is one thing that applying a policy changes.
type Difference struct {
	Kind string       `json:"kind"` // level, category, integrity, clearance, peer or path
	Name control.Name `json:"name"`
	Old  string       `json:"old,omitempty"` // empty if it is added
	New  string       `json:"new,omitempty"` // empty if it is removed
	// Objects is how many objects a path entry relabels; Old is then the label
	// of the first.
	Objects int `json:"objects,omitempty"`
	// Lowered sums up those of them whose label falls.
	Lowered labels.Lowered `json:"lowered,omitzero"`
}

// DiffNames lists the names that differ.
func DiffNames(old, next *labels.Names) []Difference {
	a, b := old.Definitions(), next.Definitions()
	return slices.Concat(
		diff("level", a.Levels, b.Levels, func(l uint8) string { return strconv.Itoa(int(l)) }),
		diff("category", a.Categories, b.Categories, func(c labels.Categories) string { return fmt.Sprintf("%#x", c) }),
		diff("integrity", a.Integrity, b.Integrity, func(i labels.Integrity) string { return strconv.Itoa(int(i)) }),
	)
}

// DiffClearances lists the clearances that differ.
func DiffClearances(old, next *Policy, names *labels.Names) []Difference {
	return diff("clearance", old.Clearances, next.Clearances, func(c Clearance) string { return c.Format(names) })
}

func diff[T comparable](kind string, old, next map[string]T, format func(T) string) []Difference {
	both := map[string]T{}
	maps.Copy(both, old)
	maps.Copy(both, next)
	var list []Difference
	for _, name := range slices.Sorted(maps.Keys(both)) {
		d := Difference{Kind: kind, Name: control.Name(name)}
		if value, found := old[name]; found {
			d.Old = format(value)
		}
		if value, found := next[name]; found {
			d.New = format(value)
		}
		if d.Old != d.New {
			list = append(list, d)
		}
	}
	return list
}
