package labels

import (
	"encoding/json"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func exampleNames(t *testing.T) *Names {
	t.Helper()
	names, err := NewNames(DefaultHigh, Definitions{
		Levels:     map[string]uint8{"Не секретно": 0, "ДСП": 1, "Секретно": 2, "Совершенно секретно": 3},
		Categories: map[string]Categories{"Танки": 1, "Самолёты": 2},
		Integrity:  map[string]Integrity{"СУБД": 16, "Сеть": 1},
	})
	if err != nil {
		t.Fatal(err)
	}
	return names
}

func TestParseAndFormat(t *testing.T) {
	names := exampleNames(t)
	for _, c := range []struct{ text, numeric, named string }{
		{"0", "0:0:0x0", "Не секретно:Low:0x0"},
		{"::", "0:0:0x0", "Не секретно:Low:0x0"},
		{"2:63:0x3", "2:63:0x3", "Секретно:High:Танки,Самолёты"},
		{" совершенно   СЕКРЕТНО : высокий : танки , 0X8 ", "3:63:0x9", "Совершенно секретно:High:Танки,0x8"},
		{"дсп::Самоле\u0308ты", "1:0:0x2", "ДСП:Low:Самолёты"},
		{"Не\u00a0секретно:Низкий", "0:0:0x0", "Не секретно:Low:0x0"},
		{"010:0x10:010", "10:16:0xa", "10:СУБД:Самолёты,0x8"},
		{"255:Network Services,virtualization,32:-1", "255:35:0xffffffffffffffff", "255:Сеть,virtualization,32:-1"},
		{"3:::SSI,ccnr", "3:0:0x0:ccnr,ssi", "Совершенно секретно:Low:0x0:ccnr,ssi"},
		{"4:0:0:0", "4:0:0x0", "4:Low:0x0"},
	} {
		label, err := names.Parse(c.text)
		if err != nil || label.String() != c.numeric || names.Format(label) != c.named {
			t.Errorf("%q: got %s, %s, %v; want %s, %s", c.text, label, names.Format(label), err, c.numeric, c.named)
		}
	}
}

func TestBadLabelNamesTheValue(t *testing.T) {
	names := exampleNames(t)
	for text, want := range map[string]string{
		"":                        "empty",
		"256":                     "level 256 is not between 0 and 255",
		"-1":                      "level -1 is not",
		"1,2":                     `unknown level "1,2"`,
		"Тайно":                   `unknown level "Тайно" (known: Не секретно, ДСП, Секретно, Совершенно секретно)`,
		"0:64":                    "integrity 64 is not between 0 and 63 (High)",
		"0:medium":                `unknown integrity "medium"`,
		"0:0:Танки,":              `unknown category ""`,
		"0:0:-2":                  "category -2 is not",
		"0:0:0x10000000000000000": "category 0x10000000000000000 is not",
		"0:0:0:16":                "flag silev has no counterpart",
		"0:0:0:0x129":             "flag whole,irelax,0x100 has no counterpart",
		"0:0:0:whole":             "flag whole has no counterpart",
		"0:0:0:0x10000":           "flag mask 0x10000",
		"0:0:0:ccnrx":             `unknown flag "ccnrx"`,
		"0:0:0:0:-128":            "linear integrity (-128)",
		"0:0:0:0:x":               "too many fields (5)",
		"0:0:0:0:0:0":             "too many fields (6)",
		"0:0:Категория_1":         `unknown category "Категория_1"`,
		"\x1b[2J":                 `"\x1b[2J"`,
		strings.Repeat("1,", 1e5): "longer than",
	} {
		if _, err := names.Parse(text); err == nil || !strings.Contains(err.Error(), want) || len(err.Error()) > 500 {
			t.Errorf("%.30q: got %v, want %q", text, err, want)
		}
	}
	if _, err := names.ParseSubject("1:0:0:ccnr"); err == nil {
		t.Error("a subject was given a flag")
	}
}

func TestAmbiguousNamesAreRefused(t *testing.T) {
	level := func(name string) Definitions { return Definitions{Levels: map[string]uint8{name: 1}} }
	for _, c := range []struct {
		want string
		sets []Definitions
	}{
		{"number", []Definitions{level(" 12")}},
		{"number", []Definitions{level("0xAB")}},
		{"number", []Definitions{level("-1")}},
		{"separate", []Definitions{level("a:b")}},
		{"separate", []Definitions{level("a,b")}},
		{"separate", []Definitions{level("a..b")}},
		{"separate", []Definitions{level("a.")}},
		{"empty", []Definitions{level(" ")}},
		{"printed", []Definitions{level("a\u202eb")}},
		{"longer", []Definitions{level(strings.Repeat("я", 65))}},
		{"named both", []Definitions{level("a"), level("b")}},
		{"stands for both", []Definitions{{Levels: map[string]uint8{"дсп": 1, "ДСП": 2}}}},
		{"one bit", []Definitions{{Categories: map[string]Categories{"both": 3}}}},
		{"one bit", []Definitions{{Categories: map[string]Categories{"first": 0}}}},
		{"built-in", []Definitions{{Integrity: map[string]Integrity{"HIGH": 32}}}},
		{"above High", []Definitions{{Integrity: map[string]Integrity{"extra": 64}}}},
	} {
		if _, err := NewNames(DefaultHigh, c.sets...); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%v: got %v, want %q", c.sets, err, c.want)
		}
	}
	if _, err := NewNames(DefaultHigh, level("ДСП"), level("дсп")); err != nil {
		t.Errorf("a repeated definition: %v", err)
	}
}

func TestWhateverIsPrintedParsesBack(t *testing.T) {
	name := rapid.OneOf(rapid.String(), rapid.StringOfN(rapid.RuneFrom([]rune("01x-ßSsİiЁё\u0308 .")), 1, 4, -1),
		rapid.SampledFrom([]string{"low", "virtualization", "ccnr"}))
	rapid.Check(t, func(t *rapid.T) {
		high := rapid.SampledFrom([]Integrity{DefaultHigh, WideHigh}).Draw(t, "high")
		label := Label{
			Classification{rapid.Uint8().Draw(t, "level"), Categories(rapid.Uint64().Draw(t, "categories"))},
			Integrity(rapid.Uint8().Draw(t, "integrity")) & high, Flags(rapid.Uint8().Draw(t, "flags")) & AllFlags,
		}
		var accepted []Definitions
		for bit := range 4 {
			for _, d := range []Definitions{
				{Levels: map[string]uint8{name.Draw(t, "level name"): label.Level}},
				{Categories: map[string]Categories{name.Draw(t, "category name"): 1 << bit}},
				{Integrity: map[string]Integrity{name.Draw(t, "integrity name"): 1 << bit}},
			} {
				if _, err := NewNames(high, append(accepted, d)...); err == nil {
					accepted = append(accepted, d)
				}
			}
		}
		names, _ := NewNames(high, accepted...)
		var restored Names
		if stored, err := json.Marshal(names); err != nil || json.Unmarshal(stored, &restored) != nil {
			t.Fatalf("names did not survive JSON: %s, %v", stored, err)
		}
		for _, text := range []string{label.String(), names.Format(label)} {
			if back, err := restored.Parse(text); err != nil || back != label {
				t.Fatalf("%v printed as %q came back as %v, %v", label, text, back, err)
			}
		}
	})
}

func TestPrivileges(t *testing.T) {
	for text, want := range map[string]string{
		"": "none", "None": "none", "sig, PARSEC_CAP_CHMAC": "chmac,sig", "parsec_cap_priv_sock,readsearch,setmac": "setmac,readsearch,priv_sock",
	} {
		if got, err := ParsePrivileges(text); err != nil || got.String() != want {
			t.Errorf("%q: got %s, %v; want %s", text, got, err, want)
		}
	}
	if _, err := ParsePrivileges("chmac,all"); err == nil || !strings.Contains(err.Error(), `"all"`) {
		t.Errorf("got %v", err)
	}
}

func TestSubjectKeepsItsPrivilegesInJSON(t *testing.T) {
	want := Subject{mustParse(t, "2:255:0x1"), Chmac | Sig}
	var got Subject
	if data, err := json.Marshal(want); err != nil || json.Unmarshal(data, &got) != nil || got != want {
		t.Errorf("%s came back as %#v, %v", data, got, err)
	}
}
