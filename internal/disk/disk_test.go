package disk

import (
	"errors"
	"flag"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"macagent/internal/labels"
)

func init() { _ = flag.Set("rapid.seed", "1") }

func TestALabelCountsOnlyInItsEpochAndSubvolume(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		label, epoch := rapid.Make[labels.Label]().Draw(t, "label"), rapid.Uint32().Draw(t, "epoch")
		label.Flags &= labels.AllFlags
		data := encodeLabel(epoch, 256, label)
		if got, found, err := decodeLabel(data, epoch, 256); got != label || !found || err != nil {
			t.Fatalf("it came back as %v, %v, %v", got, found, err)
		}
		_, inAnotherEpoch, _ := decodeLabel(data, epoch+1, 256)
		_, inASnapshot, _ := decodeLabel(data, epoch, 257)
		_, _, err := decodeLabel(data[:rapid.IntRange(0, labelSize-1).Draw(t, "size")], epoch, 256)
		if inAnotherEpoch || inASnapshot || err == nil {
			t.Fatalf("another epoch: %v, a snapshot: %v, cut short: %v", inAnotherEpoch, inASnapshot, err)
		}
	})
}

func TestABadStampIsRefused(t *testing.T) {
	for _, text := range []string{"", "x", "{}", "null", `{"format":1,"ceiling":"256"}`} {
		if _, err := decodeStamp([]byte(text)); err == nil || !strings.Contains(err.Error(), "damaged") {
			t.Errorf("%q: %v", text, err)
		}
	}
	if _, err := decodeStamp([]byte(`{"format":2,"ceiling":[]}`)); !errors.Is(err, ErrNewer) {
		t.Errorf("a later format: %v", err)
	}
}

func TestOnlyNamesThatTheDiskCanUseAreCompared(t *testing.T) {
	names := func(high labels.Integrity, levels map[string]uint8) *labels.Names {
		n, err := labels.NewNames(high, labels.Definitions{Levels: levels})
		if err != nil {
			t.Fatal(err)
		}
		return n
	}
	stamp := Stamp{Ceiling: labels.Label{Classification: labels.Classification{Level: 2}, Integrity: 63}}
	stamp.SetNames(names(63, map[string]uint8{"Secret": 2, "Top": 3}))
	for want, here := range map[string]*labels.Names{
		"":                 names(63, map[string]uint8{"SECRET": 2, "Top": 9}),
		"2 there and 1":    names(63, map[string]uint8{"Secret": 1}),
		`"Open" here`:      names(63, map[string]uint8{"Open": 2}),
		"High is 63 there": names(255, nil),
	} {
		if got := strings.Join(stamp.Doubts(here), "; "); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("the doubts are %q, want %q", got, want)
		}
	}
}
