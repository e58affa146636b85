// Package labels is the access model: labels, dominance, the rules that
// decide an access, and the text form of all of them.
package labels

import "fmt"

// Categories is a set of up to 64 categories, one bit each.
type Categories uint64

// AllCategories is the set written -1.
const AllCategories = ^Categories(0)

// Dominates reports whether c holds every category of o.
func (c Categories) Dominates(o Categories) bool { return c&o == o }

// Integrity is a mask, never a number: 4 does not dominate 3.
type Integrity uint8

// The ends of the integrity scale. Which High applies is a host's setting.
const (
	Low         Integrity = 0
	DefaultHigh Integrity = 63
	WideHigh    Integrity = 255
)

// Dominates reports whether i holds every bit of o.
func (i Integrity) Dominates(o Integrity) bool { return i&o == o }

// Classification is the confidentiality part of a label.
type Classification struct {
	Level      uint8
	Categories Categories
}

// Dominates reports whether c is at least as classified as o.
func (c Classification) Dominates(o Classification) bool {
	return c.Level >= o.Level && c.Categories.Dominates(o.Categories)
}

// Join returns the lowest classification that dominates both c and o.
func (c Classification) Join(o Classification) Classification {
	return Classification{max(c.Level, o.Level), c.Categories | o.Categories}
}

// Label is what every subject and object carries. The zero value is the label
// of whatever has none. Only objects have flags.
type Label struct {
	Classification
	Integrity Integrity
	Flags     Flags
}

// String returns the numeric form, level:integrity:categories[:flags].
func (l Label) String() string {
	text := fmt.Sprintf("%d:%d:%#x", l.Level, l.Integrity, uint64(l.Categories))
	if l.Flags != 0 {
		text += ":" + l.Flags.String()
	}
	return text
}

// MarshalText returns the numeric form.
func (l Label) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

// UnmarshalText reads the numeric form. It cannot know the host's High, so it
// accepts all eight integrity bits; [Names.Check] applies the limit.
func (l *Label) UnmarshalText(text []byte) (err error) {
	*l, err = numbersOnly.Parse(string(text))
	return err
}
