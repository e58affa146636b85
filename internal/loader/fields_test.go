package loader

import (
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf/btf"

	"macagent/internal/maps"
)

// ownTypes returns a kernel whose structures are the programs' own declarations, after a change.
func ownTypes(t *testing.T, name string, change func(*btf.Struct)) *btf.Spec {
	t.Helper()
	spec, err := maps.Spec()
	if err != nil {
		t.Fatal(err)
	}
	var types []btf.Type
	for declared, err := range spec.Types.All() {
		if err != nil {
			t.Fatal(err)
		}
		switch declared := declared.(type) {
		case *btf.Enum:
			types = append(types, declared)
		case *btf.Struct:
			if declared.Name == "pt_regs___amd64" {
				declared.Name = "pt_regs"
			}
			if declared.Name == name {
				change(declared)
			}
			if !strings.Contains(declared.Name, "___") {
				types = append(types, declared)
			}
		}
	}
	return specOf(t, types...)
}

func without(field string) func(*btf.Struct) {
	return func(s *btf.Struct) {
		s.Members = slices.DeleteFunc(s.Members, func(m btf.Member) bool { return m.Name == field })
	}
}

func TestAFieldThatIsMissingOrResizedIsNamed(t *testing.T) {
	for _, c := range []struct {
		outer  string
		change func(*btf.Struct)
		want   string
	}{
		{"inode", without("nothing"), ""},
		{"task_struct", without("loginuid"), ""},
		{"inode", without("i_generation"), "the kernel lacks inode.i_generation"},
		{"dentry", without("d_alias"), "the kernel lacks dentry.d_u.d_alias"},
		{"mount", without("mnt_next_for_sb"), "the kernel lacks mount.mnt_next_for_sb"},
		{"inode", func(s *btf.Struct) { s.Members[0].Type = number }, "the kernel has another size for inode.i_mode"},
	} {
		spec, err := maps.Spec()
		if err != nil {
			t.Fatal(err)
		}
		got := ""
		if err := checkFields(spec, ownTypes(t, c.outer, c.change)); err != nil {
			got = err.Error()
		}
		if got != c.want {
			t.Errorf("changing %s: got %q, want %q", c.outer, got, c.want)
		}
	}
}

func TestAMissingHelperIsNamed(t *testing.T) {
	spec, err := maps.Spec()
	if err != nil {
		t.Fatal(err)
	}
	linux515 := &btf.Enum{Name: "bpf_func_id", Size: 4, Values: []btf.EnumValue{{Name: "__BPF_FUNC_MAX_ID", Value: 176}}}
	if err := checkHelpers(spec, specOf(t, linux515)); err == nil || !strings.Contains(err.Error(), "Loop") {
		t.Errorf("got %v", err)
	}
}
