package labels

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// maxTextLength leaves room for every category under the longest name.
const maxTextLength = 32 << 10

// Parse reads level:integrity:categories[:flags]. Trailing fields may be left
// out and empty ones are 0.
func (n *Names) Parse(text string) (Label, error) {
	label, err := n.parseFields(text)
	if err != nil {
		return Label{}, fmt.Errorf("bad label %s: %w", quote(text), err)
	}
	return label, nil
}

// ParseSubject is like Parse but refuses flags, which only objects have.
func (n *Names) ParseSubject(text string) (Label, error) {
	label, err := n.Parse(text)
	if label.Flags != 0 {
		return Label{}, fmt.Errorf("bad label %s: a process cannot have the flag %s", quote(text), label.Flags)
	}
	return label, err
}

// Check refuses a label that Parse would not have returned.
func (n *Names) Check(l Label) error {
	_, err := n.Parse(l.String())
	return err
}

func (n *Names) parseFields(text string) (Label, error) {
	switch {
	case len(text) > maxTextLength:
		return Label{}, fmt.Errorf("it is longer than %d bytes", maxTextLength)
	case strings.TrimSpace(text) == "":
		// Far more likely an unset shell variable than a wish to declassify.
		return Label{}, errors.New("it is empty; the lowest label is written 0")
	}
	var fields [4]string
	parts := strings.Split(text, ":")
	if len(parts) == len(fields)+1 && isNumber(strings.TrimSpace(parts[4])) {
		if linear := strings.TrimSpace(parts[4]); linear != "0" {
			return Label{}, fmt.Errorf("too many fields (5); Astra's linear integrity (%s) has no counterpart here", shorten(linear))
		}
	} else if len(parts) > len(fields) {
		return Label{}, fmt.Errorf("too many fields (%d); the form is level:integrity:categories[:flags]", len(parts))
	}
	copy(fields[:], parts)
	level, levelErr := n.ParseLevel(fields[0])
	integrity, integrityErr := n.ParseIntegrity(fields[1])
	categories, categoriesErr := n.ParseCategories(fields[2])
	flags, flagsErr := parseFlags(fields[3])
	return Label{Classification{level, categories}, integrity, flags}, cmp.Or(levelErr, integrityErr, categoriesErr, flagsErr)
}

// ParseLevel reads the first field of a label.
func (n *Names) ParseLevel(field string) (uint8, error) {
	if field = strings.TrimSpace(field); field == "" {
		return 0, nil
	}
	level, err := n.orDefault().levels.parse("level", field, math.MaxUint8)
	return uint8(level), err
}

// ParseIntegrity reads the second field of a label.
func (n *Names) ParseIntegrity(field string) (Integrity, error) {
	mask, err := parseMask(field, func(item string) (uint64, error) {
		if isNumber(item) {
			value, err := parseNumber("integrity", item, uint64(n.High()))
			if err != nil {
				return 0, fmt.Errorf("%w (High)", err)
			}
			return value, nil
		}
		if value, found := n.builtinIntegrity(fold(item)); found {
			return value, nil
		}
		if value, found := n.orDefault().integrity.values[fold(item)]; found {
			return value, nil
		}
		if value, found := astraIntegrity[fold(item)]; found {
			return value, nil
		}
		return 0, unknownName("integrity", item, append([]string{"Low", "High"}, n.integrityBits().list()...))
	})
	return Integrity(mask), err
}

// ParseCategories reads the third field of a label.
func (n *Names) ParseCategories(field string) (Categories, error) {
	mask, err := parseMask(field, func(item string) (uint64, error) {
		if item == "-1" {
			return math.MaxUint64, nil
		}
		return n.orDefault().categories.parse("category", item, math.MaxUint64)
	})
	return Categories(mask), err
}

func (t table) parse(kind, item string, limit uint64) (uint64, error) {
	if isNumber(item) {
		return parseNumber(kind, item, limit)
	}
	if value, found := t.values[fold(item)]; found {
		return value, nil
	}
	// One of Astra's own names, unless this host has put its number to another use.
	if value, found := astraNames[kind][fold(item)]; found && (value == 0 || t.names[value] == "") {
		return value, nil
	}
	return 0, unknownName(kind, item, t.list())
}

// parseMask returns the union of a comma-separated list.
func parseMask(field string, parseItem func(string) (uint64, error)) (mask uint64, _ error) {
	if strings.TrimSpace(field) == "" {
		return 0, nil
	}
	for item := range strings.SplitSeq(field, ",") {
		value, err := parseItem(strings.TrimSpace(item))
		if err != nil {
			return 0, err
		}
		mask |= value
	}
	return mask, nil
}

var isNumber = regexp.MustCompile(`^[-+]?(0[xX][0-9a-fA-F]+|[0-9]+)$`).MatchString

// parseNumber reads decimal or hex. A leading zero does not mean octal.
func parseNumber(kind, item string, limit uint64) (uint64, error) {
	digits, hex := strings.CutPrefix(strings.ToLower(item), "0x")
	base, format := 10, "%s %s is not between 0 and %d"
	if hex {
		base = 16
	}
	if limit == math.MaxUint64 {
		format = "%s %s is not between 0 and %#x"
	}
	value, err := strconv.ParseUint(digits, base, 64)
	if err != nil || value > limit {
		return 0, fmt.Errorf(format, kind, shorten(item), limit)
	}
	return value, nil
}

func unknownName(kind, name string, known []string) error {
	const shown = 16
	switch {
	case len(known) == 0:
		return fmt.Errorf("unknown %s %s (no %s has a name here; use a number)", kind, quote(name), kind)
	case len(known) > shown:
		known = append(known[:shown:shown], "...")
	}
	return fmt.Errorf("unknown %s %s (known: %s)", kind, quote(name), strings.Join(known, ", "))
}

func quote(text string) string { return strconv.Quote(shorten(text)) }

func shorten(text string) string {
	if short := fmt.Sprintf("%.100s", text); short != text {
		return short + "..."
	}
	return text
}
