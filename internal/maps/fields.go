package maps

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cilium/ebpf/btf"
)

// Field finds a field of a kernel structure, or with no names the structure itself. Its offset is
// from the start of the outermost. BTF can describe a structure several times, as it does btrfs's
// on 7.3, and then they must agree.
func Field(types *btf.Spec, outer string, names ...string) (btf.Member, error) {
	path := strings.Join(append([]string{outer}, names...), ".")
	candidates, err := types.AnyTypesByName(outer)
	if err != nil && !errors.Is(err, btf.ErrNotFound) {
		return btf.Member{}, err
	}
	var found btf.Member
	for _, candidate := range candidates {
		if _, ok := candidate.(*btf.Struct); !ok {
			continue
		}
		if field, ok := descend(candidate, names); ok && found.Type == nil {
			found = field
		} else if ok && field.Offset != found.Offset {
			return btf.Member{}, fmt.Errorf("it has the field %s in more than one place", path)
		}
	}
	if found.Type == nil {
		return found, fmt.Errorf("it has no %s", path)
	}
	return found, nil
}

// descend follows names as C does, through members that have no name.
func descend(outer btf.Type, names []string) (btf.Member, bool) {
	if len(names) == 0 {
		return btf.Member{Type: outer}, true
	}
	for _, member := range MembersOf(outer) {
		rest := names
		if member.Name == names[0] {
			rest = names[1:]
		} else if member.Name != "" {
			continue
		}
		if len(rest) == 0 {
			return member, true
		}
		if inner, ok := descend(member.Type, rest); ok {
			inner.Offset += member.Offset
			return inner, true
		}
	}
	return btf.Member{}, false
}

// MembersOf returns the members of a structure or union, and none of another type.
func MembersOf(outer btf.Type) []btf.Member {
	switch outer := btf.UnderlyingType(outer).(type) {
	case *btf.Struct:
		return outer.Members
	case *btf.Union:
		return outer.Members
	}
	return nil
}
