package labels

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"macagent/internal/abi"
)

// Flags change how the rules apply to one object.
type Flags uint8

// The flags, under Astra's names.
const (
	CCNR  Flags = abi.FlagCCNR  // a directory shared between labels
	EHole Flags = abi.FlagEHole // a non-directory that every label may read and write
	IInh  Flags = abi.FlagIInh  // a directory whose new entries take its integrity
	SSI   Flags = abi.FlagSSI   // reading also needs integrity dominance

	AllFlags = CCNR | EHole | IInh | SSI
)

var flagNames = []string{"ccnr", "ehole", "iinh", "ssi"}

// String returns the names of the flags, separated by commas.
func (f Flags) String() string { return strings.Join(bitNames(f, flagNames), ",") }

// For returns those flags of f that have a meaning on a directory, or on
// anything else.
func (f Flags) For(directory bool) Flags {
	if directory {
		return f &^ EHole
	}
	return f &^ (CCNR | IInh)
}

func parseFlags(field string) (Flags, error) {
	// Astra's pdpl-file ends some labels with an exclamation mark.
	field, byAstra := strings.CutSuffix(strings.TrimSpace(field), "!")
	mask, err := parseMask(field, func(item string) (uint64, error) {
		if isNumber(item) {
			return parseFlagMask(item, byAstra)
		}
		if bit := slices.Index(flagNames, fold(item)); bit >= 0 {
			return 1 << bit, nil
		}
		if mask, found := astraFlagMask(fold(item)); found {
			return exactAstraFlags(mask)
		}
		return 0, unknownName("flag", item, flagNames)
	})
	return Flags(mask), err
}

// parseFlagMask reads Astra's bits. But scripts may rely on a number up to 15
// standing for ours, so such a one is Astra's only if Astra has printed it.
func parseFlagMask(item string, byAstra bool) (uint64, error) {
	mask, err := parseNumber("flag mask", item, math.MaxUint16)
	if err != nil || mask <= uint64(AllFlags) && !byAstra {
		return mask, err
	}
	return exactAstraFlags(uint16(mask))
}

// Privileges belong to a subject and are inherited with its label.
type Privileges uint8

// The privileges.
const (
	Chmac      Privileges = abi.PrivChmac      // get and set the label of any path
	Setmac     Privileges = abi.PrivSetmac     // start a process at another label
	Sig        Privileges = abi.PrivSig        // see and signal processes of any label
	ReadSearch Privileges = abi.PrivReadSearch // read anything
	PrivSock   Privileges = abi.PrivSock       // use sockets across classifications

	AllPrivileges = Chmac | Setmac | Sig | ReadSearch | PrivSock
)

const noPrivileges = "none"

var privilegeNames = []string{"chmac", "setmac", "sig", "readsearch", "priv_sock"}

// Has reports whether p includes all of o.
func (p Privileges) Has(o Privileges) bool { return p&o == o }

// List returns the names of the privileges; it is never nil.
func (p Privileges) List() []string { return bitNames(p, privilegeNames) }

// String returns the names of the privileges separated by commas, or "none".
func (p Privileges) String() string {
	if p == 0 {
		return noPrivileges
	}
	return strings.Join(p.List(), ",")
}

// MarshalText returns the same as String.
func (p Privileges) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText accepts the same as [ParsePrivileges].
func (p *Privileges) UnmarshalText(text []byte) (err error) {
	*p, err = ParsePrivileges(string(text))
	return err
}

// ParsePrivileges reads comma-separated privileges in any letter case, with or
// without Astra's PARSEC_CAP_ prefix. "" and "none" are the empty set.
func ParsePrivileges(text string) (Privileges, error) {
	if fold(text) == noPrivileges {
		return 0, nil
	}
	mask, err := parseMask(text, func(item string) (uint64, error) {
		if bit := slices.Index(privilegeNames, strings.TrimPrefix(fold(item), "parsec_cap_")); bit >= 0 {
			return 1 << bit, nil
		}
		return 0, unknownName("privilege", item, privilegeNames)
	})
	return Privileges(mask), err
}

// bitNames names each bit of mask, and shows a bit without a name in hex.
func bitNames[T ~uint8](mask T, names []string) []string {
	list := []string{}
	for bit := range 8 {
		switch {
		case mask&(1<<bit) == 0:
		case bit < len(names):
			list = append(list, names[bit])
		default:
			list = append(list, fmt.Sprintf("%#x", 1<<bit))
		}
	}
	return list
}
