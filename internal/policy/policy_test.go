package policy

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/yamlfile"
)

func init() { _ = flag.Set("rapid.seed", "1") }

const site = `
levels: {Не секретно: 0, ДСП: 1, Секретно: 2}
categories: {Танки: 0x1, Самолёты: 0x2}
clearances:
  alice:
    levels: ДСП..Секретно
    categories: [Танки]
    integrity: 3
    privileges: [sig]
    default: Секретно::Танки
  "*": {}
`

// host is the outcome of applying files one after another.
type host struct {
	*Policy
	names *labels.Names
	paths []Path
}

func apply(configured *labels.Names, files ...string) (h host, err error) {
	h.Policy = &Policy{}
	for _, text := range files {
		var f File
		if err = yamlfile.Read(strings.NewReader(text), &f); err != nil {
			return h, err
		}
		if h.Policy, h.names, err = h.Merge(&f, configured); err != nil {
			return h, err
		}
		paths, err := ParsePaths(f.Paths, h.names)
		if err != nil {
			return h, err
		}
		h.paths = MergePaths(h.paths, paths)
	}
	return h, nil
}

func mustApply(t rapid.TB, files ...string) host {
	t.Helper()
	h, err := apply(nil, files...)
	if err != nil {
		t.Fatalf("%v in\n%s", err, files)
	}
	return h
}

func TestChoosingALabelWithinAClearance(t *testing.T) {
	h := mustApply(t, site)
	alice, _ := h.Grant(t.Context(), "alice", 1000)
	for text, want := range map[string]string{"": "2:0:0x1", "дсп": "1:0:0x0", "2:1:Танки": "2:1:0x1"} {
		if got, err := alice.Choose(text, h.names); err != nil || got.String() != want || got.Privileges != labels.Sig {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"0": "its levels are ДСП..Секретно", "3": "its levels are", "2::3": "categories Самолёты", "2:4": "integrity special software", "2:::ssi": "flag",
	} {
		if _, err := alice.Choose(text, h.names); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestStarCoversEveryoneButRoot(t *testing.T) {
	h := mustApply(t, site)
	if g, err := h.Grant(t.Context(), "bob", 1001); len(g) != 1 || g[0] != (Entry{Key: Everyone}) {
		t.Errorf("bob: got %+v, %v", g, err)
	}
	if g, err := h.Grant(t.Context(), "toor", 0); len(g) != 0 || err != nil {
		t.Error("an account with uid 0 fell under the star")
	}
}

func TestSectionsReplaceAndAbsentOnesStay(t *testing.T) {
	before := mustApply(t, site)
	if after := mustApply(t, site, "paths: [{path: /etc, label: 0:High}]"); !reflect.DeepEqual(after.Policy, before.Policy) {
		t.Errorf("a file of paths changed the policy to %+v", after.Policy)
	}
	after := mustApply(t, site, "levels: {Secret: 2, ДСП: 3}\nclearances: {alice: {levels: Secret}}")
	want := []Difference{
		{Kind: "level", Name: "Secret", New: "2"},
		{Kind: "level", Name: "ДСП", Old: "1", New: "3"},
		{Kind: "level", Name: "Не секретно", Old: "0"},
		{Kind: "level", Name: "Секретно", Old: "2"},
	}
	if got := DiffNames(before.names, after.names); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
	got := DiffClearances(before.Policy, after.Policy, after.names)
	if len(got) != 2 || got[0].Name != Everyone || got[0].New != "" || !strings.HasPrefix(got[1].New, "levels Secret..Secret; categories 0x0") {
		t.Errorf("got %+v", got)
	}
}

func TestNamesOfConfigAndPolicyMerge(t *testing.T) {
	configured, _ := labels.NewNames(labels.DefaultHigh, labels.Definitions{Levels: map[string]uint8{"ДСП": 1, "Top": 9}})
	if h, err := apply(configured, site, "paths: [{path: /a, label: Top::Танки}]"); err != nil || h.paths[0].Label.String() != "9:0:0x1" {
		t.Errorf("got %+v, %v", h.paths, err)
	}
	if _, err := apply(configured, "levels: {top: 3}"); err == nil || !strings.Contains(err.Error(), "disagrees with the agent's config") {
		t.Errorf("got %v", err)
	}
}

func TestMistakesAreReportedByLine(t *testing.T) {
	for text, want := range map[string]string{
		"clearances:\n  bob:\n    levels: 2..1":               "line 3: levels \"2..1\": the lower one comes first",
		"clearances:\n  bob:\n    levels: [0, 2]":             "line 3: levels \"0,2\": write one level, or a range",
		"clearances:\n  bob:\n    levels: 1..":                "line 3: levels",
		"clearances:\n  bob:\n    levels: 0-2":                "a range is written 0..2",
		"clearances:\n  bob:\n    levels: 1\n    default: 2":  "line 4: 2:Low:0x0 is outside the clearance",
		"clearances:\n  bob:\n    privileges: [root]":         `line 3: unknown privilege "root"`,
		"clearances:\n  adm*: {}":                             "no patterns",
		"clearances:\n  alice, bob: {}":                       "not a user name",
		"paths:\n- path: /a":                                  "line 2: an entry of paths needs both",
		"paths:\n- {path: a, label: 1}":                       "line 2: a is not an absolute path",
		"paths:\n- path: /a\n  label: 256":                    "line 3: bad label",
		"paths:\n- path: /a\n  label: ''":                     "line 3: bad label",
		"paths:\n- path: /a\n  label: 1\n  recursively: true": `line 4: unknown key "recursively"`,
	} {
		if _, err := apply(nil, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestPathsAddUp(t *testing.T) {
	h := mustApply(t,
		"paths: [{path: /run/a, label: 1}, {path: /run/b, label: 1, recursive: true}, {path: /run/c, label: 1}]",
		"paths: [{path: /run/a/, label: 2}, {path: /run/b, label: 2}]")
	var got []string
	for _, p := range h.paths {
		got = append(got, string(p.Path)+"="+p.Label.String()[:1])
	}
	if want := "/run/b=1 /run/c=1 /run/a/=2 /run/b=2"; strings.Join(got, " ") != want {
		t.Errorf("got %v, want %s", got, want)
	}
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	before := mustApply(t, site)
	name := rapid.OneOf(rapid.String(), rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string { return string(b) }),
		rapid.StringOf(rapid.RuneFrom([]rune(" \n\r\t\"'\\#:\u0085\u00a0\u2028\ufeff\ufffd\uffff"))))
	rapid.Check(t, func(t *rapid.T) {
		want := Path{
			Path:      control.Name("/" + strings.ReplaceAll(name.Draw(t, "name"), "\x00", "")),
			Label:     labels.Label{Classification: labels.Classification{Level: rapid.Uint8Max(3).Draw(t, "level"), Categories: 5}, Flags: labels.CCNR},
			Recursive: rapid.Bool().Draw(t, "recursive"), Optional: rapid.Bool().Draw(t, "optional"),
		}
		var text bytes.Buffer
		w := NewWriter(&text)
		w.WriteHead(before.names, before.Clearances)
		w.WritePath(want)
		if err := w.Close(); err != nil {
			t.Fatal(err)
		}
		after := mustApply(t, text.String())
		if after.paths[0].Line = 0; after.paths[0] != want || !reflect.DeepEqual(after.Clearances, before.Clearances) || DiffNames(before.names, after.names) != nil {
			t.Fatalf("%s\ncame back as %+v, %+v", &text, after.Policy, after.paths)
		}
	})
}

func TestExportThatWasCutShortIsRefused(t *testing.T) {
	var text bytes.Buffer
	w := NewWriter(&text)
	w.WritePath(Path{Path: "/srv", Recursive: true})
	w.WritePath(Path{Path: "/srv/secret", Label: labels.Label{Classification: labels.Classification{Level: 2}}})
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	whole, path := bytes.TrimSpace(text.Bytes()), filepath.Join(t.TempDir(), "policy.yaml")
	for size := len("paths: ["); size <= len(whole); size++ {
		if err := os.WriteFile(path, whole[:size], 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(path); (err == nil) != (size == len(whole)) {
			t.Errorf("%q: got %v", whole[:size], err)
		}
	}
	if _, err := Load(os.DevNull); err == nil || !strings.Contains(err.Error(), "empty") {
		t.Errorf("an empty file: got %v", err)
	}
}
