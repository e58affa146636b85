package labels

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/bits"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

const maxNameLength = 64

// Definitions are the names that an administrator gives to numbers. A category
// or integrity name stands for a mask with one bit set.
type Definitions struct {
	Levels     map[string]uint8      `json:"levels,omitempty"`
	Categories map[string]Categories `json:"categories,omitempty"`
	Integrity  map[string]Integrity  `json:"integrity,omitempty"`
}

// Names reads and writes labels in a host's own words. It never changes once
// made. The zero value and nil have six integrity bits and the built-in names.
type Names struct {
	high                          Integrity
	levels, categories, integrity table
}

var numbersOnly = &Names{high: WideHigh}

// builtinBits are shown unless the administrator names the same bit, and are
// always understood.
var builtinBits = map[uint64]string{
	1: "network services", 2: "virtualization", 4: "special software", 8: "graphical server",
}

// NewNames returns the names for a host whose High is high. Several sets of
// definitions may repeat each other but not disagree.
func NewNames(high Integrity, sets ...Definitions) (*Names, error) {
	if high != DefaultHigh && high != WideHigh {
		return nil, fmt.Errorf("the highest integrity is %d or %d, not %d", DefaultHigh, WideHigh, high)
	}
	n := &Names{high: high}
	for _, d := range sets {
		err := cmp.Or(
			define(&n.levels, "level", d.Levels, func(string, uint8) error { return nil }),
			define(&n.categories, "category", d.Categories, func(_ string, c Categories) error { return oneBit(uint64(c)) }),
			define(&n.integrity, "integrity", d.Integrity, n.checkIntegrityName),
		)
		if err != nil {
			return nil, err
		}
	}
	return n, nil
}

// High returns the highest integrity of the host.
func (n *Names) High() Integrity { return cmp.Or(n.orDefault().high, DefaultHigh) }

// Definitions returns a copy of the administrator's names.
func (n *Names) Definitions() Definitions {
	n = n.orDefault()
	return Definitions{definitions[uint8](n.levels), definitions[Categories](n.categories), definitions[Integrity](n.integrity)}
}

type namesJSON struct {
	High Integrity `json:"high"`
	Definitions
}

// MarshalJSON writes High and the definitions.
func (n *Names) MarshalJSON() ([]byte, error) {
	return json.Marshal(namesJSON{n.High(), n.Definitions()})
}

// UnmarshalJSON reads what [Names.MarshalJSON] wrote.
func (n *Names) UnmarshalJSON(data []byte) error {
	var stored namesJSON
	if err := json.Unmarshal(data, &stored); err != nil {
		return err
	}
	made, err := NewNames(stored.High, stored.Definitions)
	if err == nil {
		*n = *made
	}
	return err
}

func (n *Names) orDefault() *Names {
	if n == nil {
		return &Names{}
	}
	return n
}

func (n *Names) checkIntegrityName(name string, value Integrity) error {
	if builtin, found := n.builtinIntegrity(fold(name)); found && builtin != uint64(value) {
		return fmt.Errorf("it is the built-in name of %d", builtin)
	}
	if value > n.High() {
		return fmt.Errorf("%d is above High (%d)", value, n.High())
	}
	return oneBit(uint64(value))
}

func (n *Names) builtinIntegrity(folded string) (uint64, bool) {
	switch folded {
	case "high", "высокий":
		return uint64(n.High()), true
	case "low", "низкий":
		return 0, true
	}
	for value, name := range builtinBits {
		if name == folded {
			return value, true
		}
	}
	return 0, false
}

func oneBit(mask uint64) error {
	if bits.OnesCount64(mask) != 1 {
		return fmt.Errorf("%d (%#x) is not a mask with one bit set, such as 0x1, 0x2 or 0x4", mask, mask)
	}
	return nil
}

// table holds the names of one field, one to one.
type table struct {
	values map[string]uint64 // by folded name
	names  map[uint64]string
}

func define[T ~uint8 | ~uint64](t *table, kind string, set map[string]T, check func(string, T) error) error {
	if t.values == nil {
		t.values, t.names = map[string]uint64{}, map[uint64]string{}
	}
	for _, name := range slices.Sorted(maps.Keys(set)) {
		if err := cmp.Or(checkName(name), check(name, set[name])); err != nil {
			return fmt.Errorf("%s name %s: %w", kind, quote(name), err)
		}
		key, value := fold(name), uint64(set[name])
		other, known := t.values[key]
		switch {
		case known && other != value:
			return fmt.Errorf("%s name %q stands for both %d and %d", kind, name, other, value)
		case !known && t.names[value] != "":
			return fmt.Errorf("%s %d is named both %q and %q", kind, value, t.names[value], name)
		case !known:
			t.values[key], t.names[value] = value, tidy(name)
		}
	}
	return nil
}

func definitions[T ~uint8 | ~uint64](t table) map[string]T {
	set := make(map[string]T, len(t.names))
	for value, name := range t.names {
		set[name] = T(value)
	}
	return set
}

// list returns the names in the order of their numbers.
func (t table) list() []string {
	var names []string
	for _, value := range slices.Sorted(maps.Keys(t.names)) {
		names = append(names, t.names[value])
	}
	return names
}

// checkName refuses what would not parse back, or would not print as itself.
func checkName(name string) error {
	switch {
	case !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) }):
		return errors.New("it holds a character that cannot be printed")
	case tidy(name) == "":
		return errors.New("it is empty")
	case utf8.RuneCountInString(tidy(name)) > maxNameLength:
		return fmt.Errorf("it is longer than %d characters", maxNameLength)
	case strings.ContainsAny(name, ":,") || strings.Contains(name, "..") || strings.Trim(tidy(name), ".") != tidy(name):
		return errors.New(`":", "," and ".." separate names, so it cannot hold them, or begin or end with "."`)
	case isNumber(tidy(name)):
		return errors.New("it would be read as a number")
	}
	return nil
}

// tidy gives each run of spaces and each accented letter one spelling.
func tidy(name string) string { return norm.NFC.String(strings.Join(strings.Fields(name), " ")) }

// fold returns the form in which names are compared.
func fold(name string) string { return norm.NFC.String(cases.Fold().String(tidy(name))) }
