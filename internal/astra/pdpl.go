// Package astra reads what Astra Linux stores: the labels in files' attributes,
// and the names and clearances under /etc/parsec.
package astra

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"macagent/internal/labels"
)

// Attribute is the extended attribute in which Astra keeps a label.
const Attribute = "security.PDPL"

// Version 1 is packed and little-endian: version (2 bytes), flags (2), level,
// integrity, categories (8), and three sizes (4 each) of parts that may follow.
const (
	knownVersion = 1
	knownSize    = 26
	sizesOffset  = 14
)

// Decode returns the label in an attribute, for a host whose High is high. Each
// flag that it leaves out, and names, would only have allowed more.
func Decode(value []byte, directory bool, high labels.Integrity) (label labels.Label, leftOut []string, _ error) {
	if len(value) >= 2 && binary.LittleEndian.Uint16(value) != knownVersion {
		return label, nil, fmt.Errorf("%s has version %d, and only version %d is known", Attribute, binary.LittleEndian.Uint16(value), knownVersion)
	}
	if len(value) >= knownSize && slices.Max(value[sizesOffset:knownSize]) != 0 {
		return label, nil, fmt.Errorf("%s has roles or more than 64 categories, which have no counterpart here", Attribute)
	}
	if len(value) != knownSize {
		return label, nil, fmt.Errorf("%s has %d bytes, and version %d has %d", Attribute, len(value), knownVersion, knownSize)
	}
	mask := binary.LittleEndian.Uint16(value[2:])
	if unknown := mask &^ 0xff; unknown != 0 {
		return label, nil, fmt.Errorf("%s has the unknown flags %#x", Attribute, unknown)
	}
	integrity := labels.Integrity(value[5])
	if !high.Dominates(integrity) {
		return label, nil, fmt.Errorf("%s has integrity %d, which is above High (%d); set max_integrity to 255", Attribute, integrity, high)
	}
	flags, leftOut := labels.FlagsFromAstra(mask)
	label = labels.Label{Integrity: integrity, Flags: flags.For(directory)}
	label.Level, label.Categories = value[4], labels.Categories(binary.LittleEndian.Uint64(value[6:]))
	if unfit := flags &^ label.Flags; unfit != 0 {
		leftOut = append(leftOut, strings.Split(unfit.String(), ",")...)
	}
	return label, leftOut, nil
}

// Remarks picks out what an import should tell its user, once for each kind.
type Remarks struct{ made map[string]bool }

// About returns what has not been said yet about a result of [Decode].
func (r *Remarks) About(label labels.Label, leftOut []string) (news []string) {
	say := func(text string) {
		if r.made == nil {
			r.made = map[string]bool{}
		}
		if !r.made[text] {
			r.made[text], news = true, append(news, text)
		}
	}
	for _, flag := range leftOut {
		say("the Astra flag " + flag + " has no counterpart and is left out, here and wherever else it does not fit; that only allows less")
	}
	if label.Flags&labels.CCNR != 0 && label.Classification != (labels.Classification{}) {
		say("every label sees all the names in a ccnr directory, such as this one; Astra hides those of higher entries")
	}
	return news
}

// Implied returns the label of an entry that has none in a directory with the
// given one. Only a ccnr directory is meant to hold what is lower than itself.
func Implied(directory labels.Label) labels.Label {
	if directory.Flags&labels.CCNR != 0 {
		return labels.Label{}
	}
	return labels.Label{Classification: directory.Classification}
}
