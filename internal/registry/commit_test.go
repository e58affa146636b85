package registry

import (
	"errors"
	"flag"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/store"
)

func init() { _ = flag.Set("rapid.seed", "1") }

var (
	anyLabel = rapid.Make[labels.Label]()
	someDisk = maps.FilesystemID{Half: [2]uint64{1, 2}}
)

func TestKeysSurviveTheDatabase(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		key := rapid.Make[store.Key]().Draw(t, "key")
		if back := storedKey(kernelKey(key)); back != key {
			t.Fatalf("it came back as %v", back)
		}
	})
}

func TestACeilingCoversEveryLabelEverStored(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := &Registry{filesystems: map[maps.FilesystemID]store.Filesystem{}}
		stored := rapid.SliceOfN(anyLabel, 1, 8).Draw(t, "labels")
		for i, label := range stored {
			r.filesystems[someDisk] = r.filesystemsWith(batch{
				put:   []maps.Record{{Key: maps.Key{Fs: someDisk, Ino: 12}, Label: label}},
				since: map[maps.FilesystemID]uint64{someDisk: uint64(10 + i)},
			})[someDisk]
		}
		got := r.filesystems[someDisk]
		for _, label := range stored {
			if !got.Ceiling.Dominates(label.Classification) || !got.Ceiling.Integrity.Dominates(label.Integrity) ||
				label.Flags&labels.SSI&^got.Ceiling.Flags != 0 {
				t.Fatalf("%v does not cover %v", got.Ceiling, label)
			}
		}
		if got.Ceiling.Flags&^labels.SSI != 0 || got.Since != 10 {
			t.Fatalf("it has a flag that opens it, or not its first label's transaction: %+v", got)
		}
	})
}

func TestALoweredDirectoryIsFirstStoredAsHighAsBothLabels(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		old, next := anyLabel.Draw(t, "old"), anyLabel.Draw(t, "next")
		if first, _ := firstStored(edit{old: old, next: next, lowered: true}); !first.Dominates(old.Classification) || !first.Dominates(next.Classification) {
			t.Fatalf("it is stored as %v", first)
		}
	})
}

func TestAnErrorDeepInATreeStaysShort(t *testing.T) {
	cause := errors.New("cause")
	err := within([]byte("last\n"), cause)
	for range 100_000 {
		err = within([]byte("d"), err)
	}
	text := within([]byte("top"), err).Error()
	if len(text) > 200 || !strings.HasPrefix(text, `"top/d/`) || !strings.HasSuffix(text, `/d/last\n": cause`) || !errors.Is(err, cause) {
		t.Errorf("the error is %.300s", text)
	}
}
