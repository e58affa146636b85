package yamlfile

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

type item struct {
	Line Line
	Name string `yaml:"name"`
	On   bool   `yaml:"on"`
}

type document struct {
	Levels map[string]uint8 `yaml:"levels"`
	Items  []item           `yaml:"items"`
	Text   Text             `yaml:"text"`
	Count  int              `yaml:"count"`
}

const sample = "levels:\n  Секретно: 010\n  ДСП: 0x1\nitems:\n  - name: Самолёты\n    on: yes\ntext: [a, 2:0]\n"

var sampleValue = document{
	Levels: map[string]uint8{"Секретно": 10, "ДСП": 1},
	Items:  []item{{5, "Самолёты", true}},
	Text:   Text{"a,2:0", 7},
}

func encode(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func wantError(t *testing.T, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want an error with %q", err, text)
		}
	}
}

func TestEverySavedFormGivesTheSameResult(t *testing.T) {
	crlf := strings.ReplaceAll(sample, "\n", "\r\n")
	for name, text := range map[string]string{
		"plain":             sample,
		"BOM":               "\ufeff" + sample,
		"CRLF":              crlf,
		"CR":                strings.ReplaceAll(sample, "\n", "\r"),
		"empty last part":   sample + "---\n",
		"UTF-16LE with BOM": encode(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), crlf),
		"UTF-16BE with BOM": encode(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), sample),
		"UTF-16LE":          encode(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), sample),
		"UTF-16BE":          encode(t, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), sample),
		"UTF-32LE with BOM": encode(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), sample),
		"UTF-32BE":          encode(t, utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), sample),
	} {
		var got document
		if err := Read(strings.NewReader(text), &got); err != nil || !reflect.DeepEqual(got, sampleValue) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestCodePageIsNamed(t *testing.T) {
	for name, page := range map[string]*charmap.Charmap{"Windows-1251": charmap.Windows1251, "KOI8-R": charmap.KOI8R, "CP866": charmap.CodePage866} {
		for _, word := range []string{"Секретно", "СОВЕРШЕННО СЕКРЕТНО", "Танки"} {
			err := Read(strings.NewReader(encode(t, page, "levels:\n  "+word+": 1\n")), &document{})
			wantError(t, err, "line 2", "iconv -f "+name, word)
		}
	}
}

func TestAWeakGuessNamesOnlyTheByte(t *testing.T) {
	cyrillic := encode(t, charmap.Windows1251, "Совершенно секретно")
	for text, want := range map[string]string{
		encode(t, charmap.ISO8859_1, "levels:\n  Très secret: 1\n  Défense: 2\n"): "line 2 is not UTF-8: byte 5 is 0xE8",
		encode(t, charmap.ISO8859_1, "# Größe, Maße, Füße: geändert\n"):           "line 1 is not UTF-8: byte 5 is 0xF6",
		encode(t, charmap.ISO8859_2, "# ściśle tajne, zażółć\n"):                  "byte 3 is 0xB6",
		encode(t, charmap.Windows1252, "count: 1 # “draft” – © 2026\n"):           "byte 12 is 0x93",
		"count: 1\n\xff":                 "line 2 is not UTF-8: byte 1 is 0xFF",
		"levels:\n  Секре\xd1но: 1\n":    "line 2 is not UTF-8: byte 13 is 0xD1",
		sample + "# \xe0\n":              "line 8 is not UTF-8: byte 3 is 0xE0",
		sample + "# " + cyrillic + "\n":  "line 8 is not UTF-8", // iconv would ruin the rest
		"# " + cyrillic + "\n" + sample:  "line 1 is not UTF-8",
		sample[:len("levels:\n  Сек")-1]: "line 2 is not UTF-8: byte 7 is 0xD0",
	} {
		err := Read(strings.NewReader(text), &document{})
		if wantError(t, err, want); err != nil && strings.Contains(err.Error(), "iconv") {
			t.Errorf("%q: a code page is guessed: %v", text, err)
		}
	}
}

func TestMistakesAreReportedByLine(t *testing.T) {
	for text, want := range map[string]string{
		"count: 1\ncuont: 2":               `line 2: unknown key "cuont" (known here: levels, items, text, count)`,
		"items:\n- name: a\n  of: b":       `line 3: unknown key "of"`,
		"items:\n- line: 4":                `line 2: unknown key "line"`,
		"count: 1\n\ncount: 2":             `line 3: key "count" was already given on line 1`,
		"levels:\n  a: 256":                `line 2: "a" takes a whole number from 0 to 255, found "256"`,
		"levels:\n  a: 1.5":                `found "1.5"`,
		"levels:\n  a:":                    `line 2: "a" takes a single value, found nothing`,
		"levels: [a]":                      `line 1: "levels" takes "key: value" pairs, found a list`,
		"items:\n  name: a":                `line 2: "items" takes a list`,
		"items:\n- on: maybe":              `line 2: "on" takes true or false`,
		"just words":                       `line 1: expected "key: value" pairs`,
		"count:\u00a01\ntext: a":           "line 1 has a no-break space",
		"count:\n  %staff: 1":              "needs quotes",
		"```yaml\ncount: 1\n```":           "remove the ``` lines",
		"count: 1\n---\ncount: 2":          "line 2: a second YAML document",
		"levels:\n\ta: 1":                  "not tabs",
		"levels:\n  *: 1":                  "needs quotes",
		"count: 1\n\x00\x00":               "line 2: control character U+0000",
		"\xff\xfec\x00:\x00 \x001":         "cut short",
		"items: &self\n- name: a\n- *self": "line 3: alias *self contains itself",
	} {
		wantError(t, Read(strings.NewReader(text), &document{}), want)
	}
}

func TestAbsentKeysKeepTheirValueAndEmptySectionsAreNotAbsent(t *testing.T) {
	got := document{Count: 7}
	if err := Read(strings.NewReader("# nothing\n"), &got); err != nil || got.Count != 7 || got.Levels != nil {
		t.Errorf("got %+v, %v", got, err)
	}
	if err := Read(strings.NewReader("levels:\n"), &got); err != nil || got.Levels == nil {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAliasesAndMerges(t *testing.T) {
	var got document
	err := Read(strings.NewReader("items:\n- &a {name: a, on: true}\n- *a\n- {name: b, <<: *a}\n"), &got)
	if want := []item{{2, "a", true}, {2, "a", true}, {4, "b", true}}; err != nil || !reflect.DeepEqual(got.Items, want) {
		t.Errorf("got %+v, %v", got.Items, err)
	}
}

func TestLimits(t *testing.T) {
	bomb := "a0: &a0 [x]\n"
	for i := range 40 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d, *a%[2]d]\n", i+1, i)
	}
	wantError(t, Read(strings.NewReader(bomb), &document{}), "aliases expand")
	wide := "text: [&a " + strings.Repeat("x", 1<<20) + strings.Repeat(", *a", 100) + "]"
	wantError(t, Read(strings.NewReader(wide), &document{}), "aliases expand")

	huge := filepath.Join(t.TempDir(), "huge.yaml")
	if err := os.WriteFile(huge, nil, 0o600); err != nil || os.Truncate(huge, MaxSize+1) != nil {
		t.Fatal("cannot make a sparse file", err)
	}
	wantError(t, Load(huge, &document{}), huge, "64 MB")
	wantError(t, Load("/dev/zero", &document{}), "64 MB")
}
