package loader

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"

	"macagent/internal/maps"
)

// checkFields names each field that the programs would read and the kernel lacks, or has in another
// size. The verifier would refuse the first without a name, and never notice the second.
func checkFields(spec *ebpf.CollectionSpec, kernel *btf.Spec) error {
	code := functions(spec)
	if err := relocate(code, spec, kernel); err != nil {
		return err
	}
	var missing, resized []string
	seen := map[string]bool{}
	for _, function := range code {
		for i, live := range reachable(function) {
			relocation := btf.CORERelocationMetadata(&function[i])
			if !live || relocation == nil || seen[relocation.String()] {
				continue
			}
			seen[relocation.String()] = true
			use, err := describe(relocation, spec.Types)
			switch {
			case err != nil:
				return err
			case function[i].Constant == btf.COREBadRelocationSentinel:
				missing = append(missing, use.String())
			case use.isResizedIn(kernel):
				resized = append(resized, use.String())
			}
		}
	}
	return errors.Join(lacking("the kernel lacks", missing), lacking("the kernel has another size for", resized))
}

// functions returns each function of the programs once, though most are linked into many.
func functions(spec *ebpf.CollectionSpec) map[string]asm.Instructions {
	all := map[string]asm.Instructions{}
	for _, program := range spec.Programs {
		for rest := program.Instructions; len(rest) > 0; {
			name := rest[0].Symbol()
			if all[name] == nil {
				end := 1
				for end < len(rest) && rest[end].Symbol() == "" {
					end++
				}
				all[name] = rest[:end]
			}
			rest = rest[len(all[name]):]
		}
	}
	return all
}

// relocate replaces each function with a copy that has the kernel's offsets, and the library's
// sentinel wherever the kernel has no such field.
func relocate(code map[string]asm.Instructions, spec *ebpf.CollectionSpec, kernel *btf.Spec) error {
	var relocations []*btf.CORERelocation
	var places []*asm.Instruction
	for name, function := range code {
		function = append(asm.Instructions(nil), function...)
		code[name] = function
		for i := range function {
			if relocation := btf.CORERelocationMetadata(&function[i]); relocation != nil {
				relocations, places = append(relocations, relocation), append(places, &function[i])
			}
		}
	}
	fixups, err := btf.CORERelocate(relocations, []*btf.Spec{kernel}, spec.ByteOrder, spec.Types.TypeID)
	if err != nil {
		return err
	}
	for i, fixup := range fixups {
		metadata := places[i].Metadata
		if err := fixup.Apply(places[i]); err != nil {
			return fmt.Errorf("%v: %w", relocations[i], err)
		}
		places[i].Metadata = metadata
	}
	return nil
}

// fieldUse is what one relocation asks about a kernel type.
type fieldUse struct {
	question string
	outer    string
	path     []string
	declared btf.Type // of the field, in bpf/base/kernel.h
	bitfield bool     // declared as one, and so read by the kernel's own size and shifts
}

func (u fieldUse) String() string { return strings.Join(append([]string{u.outer}, u.path...), ".") }

// describe reads a relocation's text, since the library offers its parts in no other way.
func describe(relocation *btf.CORERelocation, types *btf.Spec) (fieldUse, error) {
	parts := relocationText().FindStringSubmatch(relocation.String())
	if parts == nil {
		return fieldUse{}, fmt.Errorf("cannot interpret %v", relocation)
	}
	id, _ := strconv.Atoi(parts[3]) // the pattern allows only digits
	at, err := types.TypeByID(btf.TypeID(id))
	if err != nil {
		return fieldUse{}, err
	}
	use := fieldUse{question: parts[1]}
	use.outer, _, _ = strings.Cut(at.TypeName(), "___")
	for step, text := range strings.Split(parts[2], ":") {
		index, _ := strconv.Atoi(text)
		if enum, ok := btf.As[*btf.Enum](at); ok && strings.HasPrefix(use.question, "enumval") {
			use.path = []string{enum.Values[index].Name}
		} else if members := maps.MembersOf(at); step > 0 && index < len(members) {
			use.bitfield = members[index].BitfieldSize != 0
			if at = members[index].Type; members[index].Name != "" {
				use.path = append(use.path, members[index].Name)
			}
		}
	}
	use.declared = at
	return use, nil
}

var relocationText = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^CORERelocation\((\w+), .*\[([\d:]+)\], local_id=(\d+)\)$`)
})

// isResizedIn looks only at numbers: the programs read those by the size that they declare.
func (u fieldUse) isResizedIn(kernel *btf.Spec) bool {
	ours, isNumber := btf.As[*btf.Int](u.declared)
	if u.question != "byte_off" || !isNumber || u.bitfield {
		return false
	}
	field, err := maps.Field(kernel, u.outer, u.path...)
	if err != nil {
		return true
	}
	size, err := btf.Sizeof(field.Type)
	return err != nil || size != int(ours.Size) || field.BitfieldSize != 0
}
