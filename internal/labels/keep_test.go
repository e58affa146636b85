package labels

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func labelOf(t *testing.T, text string) (l Label) {
	t.Helper()
	if err := l.UnmarshalText([]byte(text)); err != nil {
		t.Fatal(err)
	}
	return l
}

func TestKeepTakesTheNamedPartsFromTheOldLabel(t *testing.T) {
	old, next := labelOf(t, "2:1:0x3:ccnr,ssi"), labelOf(t, "1:63:0x4:iinh")
	for text, want := range map[string]string{
		"":                               "1:63:0x4:iinh",
		"classification":                 "2:63:0x3:iinh",
		"Integrity, FLAGS":               "1:1:0x4:ccnr,ssi",
		"classification,ssi":             "2:63:0x3:iinh,ssi",
		"flags,integrity,ssi,iinh":       "1:1:0x4:ccnr,ssi",
		"classification,flags,integrity": "2:1:0x3:ccnr,ssi",
	} {
		keep, err := ParseKeep(text)
		if got := keep.Apply(old, next); err != nil || got.String() != want {
			t.Errorf("keeping %q gives %v (%v), want %s", text, got, err, want)
		}
		if back, err := ParseKeep(keep.String()); err != nil || back != keep {
			t.Errorf("%q is written %q, which reads as %v (%v)", text, keep, back, err)
		}
	}
	for _, text := range []string{"level", "1", "flags,,ssi", "classification integrity"} {
		if _, err := ParseKeep(text); err == nil {
			t.Errorf("%q is accepted", text)
		} else if text == "level" && !strings.Contains(err.Error(), "classification") {
			t.Errorf("the error names no choice: %v", err)
		}
	}
}

func TestWhatCountsAsLowering(t *testing.T) {
	for pair, want := range map[string]bool{
		"2 1": true, "1::1 2::2": true, "0:3 0:4": true, "0:63:0:ssi 0:63": true, "1 1:0:0:ehole": true, "0:1 0:1:0:ehole": true,
		"1 2:0:0:ccnr": true, "1 2": false, "0 3:63:-1:ccnr": false, "0 0:0:0:ehole": false, "0:1:0:iinh 0:3": false,
		"1:0:0:ccnr 2:0:0:ccnr": false, "0:0:0:ssi 0": false,
	} {
		old, next, _ := strings.Cut(pair, " ")
		if got := Lowers(labelOf(t, old), labelOf(t, next)); got != want {
			t.Errorf("Lowers(%s, %s) = %v", old, next, got)
		}
	}
}

func TestARelabelThatLowersNothingLetsNoNewSubjectRead(t *testing.T) {
	small := rapid.Custom(func(t *rapid.T) Label {
		n := rapid.Uint8Range(0, 3)
		return Label{
			Classification: Classification{n.Draw(t, "level"), Categories(n.Draw(t, "categories"))},
			Integrity:      Integrity(n.Draw(t, "integrity")), Flags: Flags(rapid.Uint8Range(0, 15).Draw(t, "flags")),
		}
	})
	rapid.Check(t, func(t *rapid.T) {
		isDir := rapid.Bool().Draw(t, "directory")
		old, next, reader := small.Draw(t, "old").For(isDir), small.Draw(t, "next").For(isDir), Subject{Label: small.Draw(t, "reader")}
		if !Lowers(old, next) && Decide(reader, old, Read) != Allowed && Decide(reader, next, Read) == Allowed {
			t.Fatal("it can now be read")
		}
		if kept := (Keep{Secrecy: true}).Apply(old, next); !kept.Dominates(old.Classification) || !kept.Dominates(next.Classification) {
			t.Fatalf("keeping its secrecy gives %v", kept)
		}
	})
}
