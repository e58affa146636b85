package labels

import (
	"fmt"
	"maps"
	"slices"
)

// Conflicts describes each way in which a label of another host would be
// misread here: a name with another number, or a number with another name.
func (n *Names) Conflicts(there *Names) []string {
	n, there = n.orDefault(), there.orDefault()
	return slices.Concat(
		n.levels.conflicts(there.levels, "level", "%d"),
		n.categories.conflicts(there.categories, "category", "%#x"),
		n.integrity.conflicts(there.integrity, "integrity", "%d"),
	)
}

func (t table) conflicts(there table, kind, numberFormat string) (list []string) {
	number := func(value uint64) string { return fmt.Sprintf(numberFormat, value) }
	for _, value := range slices.Sorted(maps.Keys(there.names)) {
		name := there.names[value]
		switch here, known := t.values[fold(name)]; {
		case known && here != value:
			list = append(list, fmt.Sprintf("%s %q is %s there and %s here", kind, name, number(value), number(here)))
		case !known && t.names[value] != "":
			list = append(list, fmt.Sprintf("%s %s is %q there and %q here", kind, number(value), name, t.names[value]))
		}
	}
	return list
}
