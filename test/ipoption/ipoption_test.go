package ipoption

import (
	"encoding/hex"
	"math/rand/v2"
	"testing"

	"macagent/internal/labels"
)

var formats = []Format{GOST, CIPSO, CALIPSO}

func roundTrip(t *testing.T, label Label) {
	t.Helper()
	if read, err := Parse(label.Option(), label.Format == CALIPSO); err != nil || read != label {
		t.Fatalf("%+v is written %x and read as %+v (%v)", label, label.Option(), read, err)
	}
}

func TestKnownAnswers(t *testing.T) {
	for _, vector := range Vectors {
		for _, format := range formats {
			label, want := vector.In(format)
			if got := hex.EncodeToString(label.Option()); got != want {
				t.Errorf("%+v is %s, want %s", label, got, want)
			}
			roundTrip(t, label)
		}
	}
}

func TestEveryLabelSurvivesEveryFormat(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		vector := Vector{Level: uint8(random.Uint32()), Categories: labels.Categories(random.Uint64() >> random.IntN(65))}
		label, _ := vector.In(formats[random.IntN(len(formats))])
		roundTrip(t, label)
	}
}

func TestMalformedOptionsAreRefused(t *testing.T) {
	for why, text := range map[string]string{
		"another marker":     "82045a02",
		"unfinished":         "8204ab03",
		"goes on":            "8205ab0202",
		"past 72 bits":       "820eabffffffffffffffffffff0e",
		"two labels":         "8204ab028204ab02",
		"past the header":    "8208ab02",
		"another tag":        "860a0000000102040001",
		"the 65th category":  "861300000001010d0001000000000000000080",
		"a tag that is long": "860a0000000101050001",
	} {
		options, _ := hex.DecodeString(text)
		if label, err := Parse(options, false); err == nil {
			t.Errorf("%s: read %+v", why, label)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, vector := range Vectors {
		for _, format := range formats {
			label, _ := vector.In(format)
			f.Add(label.Option(), format == CALIPSO)
		}
	}
	f.Fuzz(func(t *testing.T, options []byte, ipv6 bool) {
		if label, err := Parse(options, ipv6); err == nil && label.Format != Absent {
			roundTrip(t, label)
		}
	})
}
