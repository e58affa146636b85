package policy

import (
	"testing"

	"macagent/internal/labels"
)

func TestTheShippedPolicyChangesNoClassification(t *testing.T) {
	file, err := Load("../../packaging/policy/system-integrity.yaml")
	if err != nil {
		t.Fatal(err)
	}
	paths, err := ParsePaths(file.Paths, nil)
	if err != nil || len(paths) == 0 {
		t.Fatalf("%d paths: %v", len(paths), err)
	}
	secret := labels.Label{Classification: labels.Classification{Level: 2, Categories: 1}, Flags: labels.CCNR | labels.SSI}
	for _, p := range paths {
		if got := p.Keep.Apply(secret, p.Label); got.Classification != secret.Classification || labels.Lowers(secret, got) {
			t.Errorf("%s turns %v into %v", p.Path, secret, got)
		}
	}
}
