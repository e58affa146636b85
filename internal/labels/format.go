package labels

import (
	"fmt"
	"maps"
	"strconv"
	"strings"
)

// Format writes l with names wherever there are some. Parse reads it back.
func (n *Names) Format(l Label) string {
	text := n.FormatLevel(l.Level) + ":" + n.FormatIntegrity(l.Integrity) + ":" + n.FormatCategories(l.Categories)
	if l.Flags != 0 {
		text += ":" + l.Flags.String()
	}
	return text
}

// FormatLevel writes the first field of a label.
func (n *Names) FormatLevel(level uint8) string {
	if name, found := n.orDefault().levels.names[uint64(level)]; found {
		return name
	}
	return strconv.Itoa(int(level))
}

// FormatIntegrity writes the second field of a label.
func (n *Names) FormatIntegrity(i Integrity) string {
	switch i {
	case Low:
		return "Low"
	case n.High():
		return "High"
	}
	return n.integrityBits().formatMask(uint64(i), "%d")
}

// FormatCategories writes the third field of a label.
func (n *Names) FormatCategories(c Categories) string {
	if c == AllCategories {
		return "-1"
	}
	return n.orDefault().categories.formatMask(uint64(c), "%#x")
}

// integrityBits returns the name shown for each integrity bit.
func (n *Names) integrityBits() table {
	names := maps.Clone(builtinBits)
	maps.Copy(names, n.orDefault().integrity.names)
	return table{names: names}
}

// formatMask lists the named bits, then all the others as one number.
func (t table) formatMask(mask uint64, numberFormat string) string {
	var items []string
	for rest := mask; rest != 0; rest &= rest - 1 {
		if name, found := t.names[rest&-rest]; found {
			items = append(items, name)
			mask &^= rest & -rest
		}
	}
	if mask != 0 || items == nil {
		items = append(items, fmt.Sprintf(numberFormat, mask))
	}
	return strings.Join(items, ",")
}
