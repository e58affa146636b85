package policy

import (
	"reflect"
	"strings"
	"testing"

	"macagent/internal/labels"
	"macagent/internal/units"
	"macagent/internal/yamlfile"
)

func readServices(t *testing.T, text string) (map[string]Service, *labels.Names, error) {
	t.Helper()
	names, err := labels.NewNames(labels.DefaultHigh, labels.Definitions{Levels: map[string]uint8{"Секретно": 2}})
	if err != nil {
		t.Fatal(err)
	}
	var f File
	if err := yamlfile.Read(strings.NewReader(text), &f); err != nil {
		return nil, names, err
	}
	services, err := ParseServices(f.Services, names)
	return services, names, err
}

func TestServicesSurviveAnExport(t *testing.T) {
	services, names, err := readServices(t, `services:
  nginx: {label: "секретно:1:3", privileges: [priv_sock], directories: [/srv/a b/], files: [/var/run/a.sock], skip: [/var/lib/nginx]}
  db@: {label: 1}
`)
	if err != nil {
		t.Fatal(err)
	}
	const want = "; privileges priv_sock; file /run/a.sock; directory /srv/a b; skip /var/lib/nginx"
	if got := services["nginx.service"].Format(names); !strings.HasPrefix(got, "Секретно:") || !strings.HasSuffix(got, want) {
		t.Errorf("got %s", got)
	}
	var file strings.Builder
	w := NewWriter(&file)
	w.WriteHead(names, nil)
	w.WriteServices(services)
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	if again, _, err := readServices(t, file.String()); err != nil || !reflect.DeepEqual(again, services) {
		t.Errorf("%s\nreads as %v, %v", &file, again, err)
	}
}

func TestBadServicesNameTheirLine(t *testing.T) {
	for entry, want := range map[string]string{
		"b: {}":                             "needs a label",
		"b:":                                "needs a label",
		"b: {label: Тайно}":                 "Тайно",
		"b: {label: 1, privileges: [fly]}":  "fly",
		"b: {label: 1, directories: [srv]}": "not an absolute path",
		"b: {label: 1, files: [/etc]}":      "the whole host",
		"b.timer: {label: 1}":               "timer unit",
		"a.service: {label: 1}":             "given twice",
	} {
		_, _, err := readServices(t, "services:\n  a: {label: 1}\n  "+entry+"\n")
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "line 3") {
			t.Errorf("%s: %v; want line 3 and %q", entry, err, want)
		}
	}
}

func TestSkipSparesOnlyWhatWasNotGiven(t *testing.T) {
	service := Service{
		Found: []units.Place{{Path: "/var/lib/a", Kind: units.Directory}, {Path: "/var/lib/ab", Kind: units.Directory}},
		Given: []units.Place{{Path: "/var/lib/a/given", Kind: units.Directory}},
		Skip:  []string{"/var/lib/a"},
	}
	got := service.Places(units.Unit{"StateDirectory": "a/declared"})
	if want := []units.Place{service.Given[0], service.Found[1]}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
