package registry

import (
	"testing"

	"pgregory.net/rapid"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

func TestPackedEditsMatchAPlainMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var packed edits
		plain, few := map[maps.Key]edit{}, rapid.Uint64Range(0, 2)
		for range rapid.IntRange(0, 60).Draw(t, "edits") {
			key := maps.Key{Subvolume: few.Draw(t, "subvolume"), Ino: few.Draw(t, "inode") << 32, Generation: uint32(few.Draw(t, "generation"))}
			key.Fs.Half[1] = few.Draw(t, "filesystem")
			e := edit{next: labels.Label{Integrity: labels.Integrity(few.Draw(t, "label"))}, bystander: rapid.Bool().Draw(t, "bystander")}
			e.redundant = !e.bystander && rapid.Bool().Draw(t, "redundant")
			packed.add(key, e)
			if earlier, seen := plain[key]; !seen {
				plain[key] = e
			} else if !e.bystander {
				e.redundant = e.redundant && earlier.redundant // another of its names needs the record
				plain[key] = e
			}
		}
		packed.finish()
		for key, e := range packed.all() {
			if want, found := plain[key]; !found || e != want {
				t.Fatalf("%v has the edit %+v, want %+v (%v)", key, e, want, found)
			}
			delete(plain, key)
		}
		if len(plain) > 0 {
			t.Fatalf("these are missing: %v", plain)
		}
	})
}
