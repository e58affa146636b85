package maps

import (
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
)

// fieldsInC lists the name, offset and size of every field within a type.
func fieldsInC(t *testing.T, typ btf.Type, offset uint32) (fields []string) {
	t.Helper()
	if array, ok := btf.As[*btf.Array](typ); ok {
		return fieldsInC(t, array.Type, offset)
	}
	structure, ok := btf.As[*btf.Struct](typ)
	if !ok {
		return nil
	}
	for _, member := range structure.Members {
		size, err := btf.Sizeof(member.Type)
		if err != nil {
			t.Fatal(err)
		}
		at := offset + member.Offset.Bytes()
		fields = append(fields, fmt.Sprint(strings.ReplaceAll(member.Name, "_", ""), " ", at, size))
		fields = append(fields, fieldsInC(t, member.Type, at)...)
	}
	return fields
}

func fieldsInGo(typ reflect.Type, offset uintptr) (fields []string) {
	if typ.Kind() == reflect.Array {
		return fieldsInGo(typ.Elem(), offset)
	}
	if typ.Kind() != reflect.Struct {
		return nil
	}
	for field := range typ.Fields() {
		if field.Name != "_" {
			fields = append(fields, fmt.Sprint(strings.ToLower(field.Name), " ", offset+field.Offset, field.Type.Size()))
			fields = append(fields, fieldsInGo(field.Type, offset+field.Offset)...)
		}
	}
	return fields
}

func structInObject(t *testing.T, name string) btf.Type {
	t.Helper()
	spec, err := Spec()
	if err != nil {
		t.Fatal(err)
	}
	var structure *btf.Struct
	if err := spec.Types.TypeByName(name, &structure); err != nil {
		t.Fatal(err)
	}
	return structure
}

// With an object from another commit, the agent would write classifications
// where the programs do not read them, and every level would count as 0.
func TestTheObjectAndTheGoTypesAgree(t *testing.T) {
	inC := fieldsInC(t, structInObject(t, "shared_memory"), 0)
	if inGo := fieldsInGo(reflect.TypeFor[bpfSharedMemory](), 0); !slices.Equal(inC, inGo) {
		t.Errorf("run `make generate`:\nthe object has %q\nGo has %q", inC, inGo)
	}
}

// layoutOf lists each pinned map, and each field of what the maps hold.
func layoutOf(t *testing.T, spec *ebpf.CollectionSpec) (lines []string) {
	t.Helper()
	for _, name := range slices.Sorted(maps.Keys(spec.Maps)) {
		if m := spec.Maps[name]; sectionPins[name] != "" || name[0] != '.' {
			lines = append(lines, fmt.Sprint("map ", name, " ", m.Type, " ", m.KeySize, m.ValueSize, m.Flags))
		}
	}
	for _, name := range []string{
		"shared_memory", "object_key", "filesystem", "journal_entry", "store_request", "task_labels",
		"label_note", "stream_note", "intent_note", "overlay_file_note", "unstored_note", "caller", "event",
	} {
		for _, field := range fieldsInC(t, structInObject(t, name), 0) {
			lines = append(lines, name+" "+field)
		}
	}
	return lines
}

// Old and new programs share the maps in an upgrade. A release may add a map or
// put a spare field to use, and then adds their lines to the file.
func TestTheReleasedLayoutIsUnchanged(t *testing.T) {
	spec, err := Spec()
	if err != nil {
		t.Fatal(err)
	}
	released, err := os.ReadFile(fmt.Sprintf("testdata/layout-%d.txt", LayoutVersion))
	if err != nil {
		t.Fatal(err)
	}
	current := layoutOf(t, spec)
	for line := range strings.Lines(string(released)) {
		if line = strings.TrimSpace(line); !slices.Contains(current, line) {
			t.Errorf("%q has changed, which needs a new LayoutVersion and a way to upgrade", line)
		}
	}
}
