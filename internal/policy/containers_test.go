package policy

import (
	"strings"
	"testing"

	"macagent/internal/labels"
	"macagent/internal/yamlfile"
)

func TestTheContainersDefault(t *testing.T) {
	names, err := labels.NewNames(labels.DefaultHigh, labels.Definitions{Levels: map[string]uint8{"Секретно": 2}})
	if err != nil {
		t.Fatal(err)
	}
	export := func(text string) (string, error) {
		var f File
		if err := yamlfile.Read(strings.NewReader(text), &f); err != nil {
			return "", err
		}
		label, err := f.Containers.parse(names)
		var out strings.Builder
		w := NewWriter(&out)
		w.names = names
		w.WriteContainers(label)
		_ = w.out.Flush() // into memory
		return out.String(), err
	}
	for text, want := range map[string]string{"containers: {}": "", "containers: {default: 0}": "0:", "containers:\n  default: секретно:1": "Секретно:"} {
		got, err := export(text)
		if err != nil || !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
		if want == "" {
			continue
		}
		if again, _ := export(got); again != got {
			t.Errorf("%q read back as %q", got, again)
		}
	}
	for _, text := range []string{`containers: {default: ""}`, "containers: {default: Nonesuch}", "containers: {default: \"1:0:0:ccnr\"}", "containers: {fallback: 1}"} {
		if _, err := export(text); err == nil || !strings.Contains(err.Error(), "line 1") {
			t.Errorf("%q: got %v", text, err)
		}
	}
}
