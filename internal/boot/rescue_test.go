package boot

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"macagent/internal/yamlfile"
)

func readRescue(text string) (Rescue, error) {
	section := DefaultRescue
	if err := yamlfile.Read(strings.NewReader(text), &section); err != nil {
		return Rescue{}, err
	}
	return section.Check()
}

func TestRescueSettings(t *testing.T) {
	for text, want := range map[string]Rescue{
		"":                             {Enabled: true, Sudoers: true},
		"enabled: off":                 {Sudoers: true},
		"{sudoers: no, users: []}":     {Enabled: true},
		"users: ops, иван":             {true, true, []string{"ops", "иван"}, nil},
		"groups: [adm, domain admins]": {true, true, nil, []string{"adm", "domain admins"}},
	} {
		if got, err := readRescue(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v; want %+v", text, got, err, want)
		}
	}
	for _, text := range []string{
		`users: "*"`, `users: "a?"`, `users: ["!root"]`, `users: a b`, `users: "a\nMatch all"`, `users: -a`,
		`groups: "%sudo"`, `groups: "@sudo"`, `groups: "*"`,
	} {
		if _, err := readRescue(text); err == nil || !strings.HasPrefix(err.Error(), "line 1: rescue: ") {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestWithoutRememberedSettingsOnlyRootIsAdmitted(t *testing.T) {
	dir := t.TempDir()
	expect := func(want Rescue, wantFound bool) {
		t.Helper()
		if got, found := LastRescue(dir); found != wantFound || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, found, want)
		}
	}
	expect(Rescue{Enabled: true}, false)
	for _, r := range []Rescue{{}, {true, true, []string{"ops"}, []string{"adm"}}} {
		if err := r.Remember(dir); err != nil {
			t.Fatal(err)
		}
		expect(r, true)
	}
	if err := os.Truncate(filepath.Join(dir, rescueName), 35); err != nil {
		t.Fatal(err)
	}
	expect(Rescue{Enabled: true}, false)
}
