package labels

import (
	"fmt"
	"slices"
	"strings"
)

// Astra's flags, by bit. ccnri lets a directory's entries differ from it in
// integrity, which here they always may.
var (
	astraFlagNames = []string{"ccnr", "ccnri", "ehole", "whole", "silev", "irelax", "ssi", "iinh"}
	astraFlags     = map[string]Flags{"ccnr": CCNR, "ccnri": 0, "ehole": EHole, "ssi": SSI, "iinh": IInh}
)

// The names that Astra prints as it is installed, folded.
var (
	astraNames = map[string]map[string]uint64{
		"level":    {"уровень_0": 0, "уровень_1": 1, "уровень_2": 2, "уровень_3": 3},
		"category": {"нет": 0, "категория_1": 1, "категория_2": 2},
	}
	astraIntegrity = map[string]uint64{"сетевые_сервисы": 1, "виртуализация": 2, "специальное_по": 4, "графический_сервер": 8}
)

// FlagsFromAstra returns the flags in one of Astra's masks, and the names of
// those that have no counterpart.
func FlagsFromAstra(mask uint16) (flags Flags, others []string) {
	for bit, name := range astraFlagNames {
		if mask&(1<<bit) == 0 {
			continue
		}
		flag, found := astraFlags[name]
		if flags |= flag; !found {
			others = append(others, name)
		}
	}
	if unknown := mask &^ (1<<len(astraFlagNames) - 1); unknown != 0 {
		others = append(others, fmt.Sprintf("%#x", unknown))
	}
	return flags, others
}

func exactAstraFlags(mask uint16) (uint64, error) {
	flags, others := FlagsFromAstra(mask)
	if others != nil {
		return 0, fmt.Errorf("the Astra flag %s has no counterpart here", strings.Join(others, ","))
	}
	return uint64(flags), nil
}

func astraFlagMask(folded string) (uint16, bool) {
	switch folded {
	case "нет":
		return 0, true
	case "ccnra": // ccnr and ccnri
		return 0x3, true
	}
	bit := slices.Index(astraFlagNames, folded)
	return 1 << max(bit, 0), bit >= 0
}
