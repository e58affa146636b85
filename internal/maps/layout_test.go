package maps

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf/btf"
)

// layouts holds a digest of the pinned maps' layout for each LayoutVersion. Old
// and new programs share maps in an upgrade, so a released entry changes only
// for a new map or a spare field that is put to use.
var layouts = map[int]string{
	1: "f4c0b395f7ab6b99",
}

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

func TestTheLayoutIsThatOfItsVersion(t *testing.T) {
	spec, err := Spec()
	if err != nil {
		t.Fatal(err)
	}
	digest := sha256.New()
	for _, name := range slices.Sorted(maps.Keys(spec.Maps)) {
		if m := spec.Maps[name]; name == sharedMap || name[0] != '.' {
			fmt.Fprintln(digest, name, m.Type, m.KeySize, m.ValueSize, m.Flags,
				fieldsInC(t, m.Key, 0), fieldsInC(t, m.Value, 0))
		}
	}
	for _, name := range []string{"shared_memory", "object_key", "event"} {
		fmt.Fprintln(digest, fieldsInC(t, structInObject(t, name), 0))
	}
	if got := fmt.Sprintf("%x", digest.Sum(nil)[:8]); got != layouts[LayoutVersion] {
		t.Errorf("the layout's digest is %s, not %s: unless the change only adds a map or names a spare field, "+
			"it needs a new LayoutVersion and a way to upgrade", got, layouts[LayoutVersion])
	}
}
