package labels

import (
	"slices"
	"testing"
)

func TestLabelsParseAsAstraPrintsThem(t *testing.T) {
	var names *Names
	for text, want := range map[string]string{
		"Уровень_3:Высокий:Категория_1,Категория_2,0xfffffffffffffffc:CCNRA": "3:63:0xffffffffffffffff:ccnr",
		"Уровень_0:Низкий:Нет:0x0":                                           "0:0:0x0",
		"Уровень_0:Сетевые_сервисы:Нет:0x0!":                                 "0:1:0x0",
		"1:0:нет:Нет":      "1:0:0x0",
		"1:0:0:ccnr,ccnri": "1:0:0x0:ccnr",
		"1:0:0:ccnri":      "1:0:0x0",
		"1:0:0:0x3!":       "1:0:0x0:ccnr",
		"0:0:0:0x4":        "0:0:0x0:iinh", // as it always was
		"0:0:0:0x2":        "0:0:0x0:ehole",
		"0:0:0:0x4!":       "0:0:0x0:ehole",
		"0:63:0:0xC0":      "0:63:0x0:iinh,ssi",
		"0:63:0:128:0":     "0:63:0x0:iinh",
		// Small decimal numbers are our own bits.
		"0:0:0:2":  "0:0:0x0:ehole",
		"0:0:0:13": "0:0:0x0:ccnr,iinh,ssi",
	} {
		if got, err := names.Parse(text); err != nil || got.String() != want {
			t.Errorf("%s: got %s, %v; want %s", text, got, err, want)
		}
	}
	own, _ := NewNames(DefaultHigh, Definitions{Categories: map[string]Categories{"Нет": 4}})
	if got, err := own.Parse("0:0:Нет"); err != nil || got.Categories != 4 {
		t.Errorf("the host's own name gave %s, %v", got, err)
	}
}

func TestConflictsOfNames(t *testing.T) {
	there, _ := NewNames(DefaultHigh, Definitions{
		Levels:     map[string]uint8{"дсп": 1, "Секретно": 3, "Особой важности": 4},
		Categories: map[string]Categories{"Корабли": 2},
	})
	want := []string{`level "Секретно" is 3 there and 2 here`, `category 0x2 is "Корабли" there and "Самолёты" here`}
	if got := exampleNames(t).Conflicts(there); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if got := there.Conflicts(nil); got != nil {
		t.Errorf("a host without names: %q", got)
	}
}

func TestStricterAllowsNoNewReader(t *testing.T) {
	var all []Label
	for i := range 4 * 2 * 16 {
		all = append(all, Label{Classification{uint8(i & 1), Categories(i >> 1 & 1)}, Integrity(i >> 2 & 1), Flags(i >> 3)})
	}
	for _, directory := range []bool{false, true} {
		for _, a := range all {
			for _, b := range all {
				a.Flags, b.Flags = a.Flags.For(directory), b.Flags.For(directory)
				both := Stricter(a, b)
				if both != Stricter(b, a) || Stricter(a, a) != a || Stricter(a, Label{}) != a {
					t.Fatalf("%s and %s give %s", a, b, both)
				}
				for _, l := range all[:8] {
					if s := (Subject{Label: l}); Decide(s, both, Read) == Allowed && Decide(s, a, Read) != Allowed {
						t.Fatalf("%s and %s give %s, which %s reads", a, b, both, l)
					}
				}
			}
		}
	}
}
