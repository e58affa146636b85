package policy

import (
	"fmt"
	"strings"

	"macagent/internal/labels"
	"macagent/internal/yamlfile"
)

// ContainersText is the section on containers as it is written.
type ContainersText struct {
	Line    yamlfile.Line
	Default *yamlfile.Text `yaml:"default"`
}

// parse returns the label of the containers that ask for none, or nil.
func (t ContainersText) parse(names *labels.Names) (*labels.Label, error) {
	if t.Default == nil {
		return nil, nil
	}
	if strings.TrimSpace(t.Default.Value) == "" {
		return nil, fmt.Errorf("line %d: the containers' default is empty; for none, write containers: {}", t.Line)
	}
	label, err := names.ParseSubject(t.Default.Value)
	if err != nil {
		return nil, fmt.Errorf("line %d: the containers' default: %w", t.Line, err)
	}
	return &label, nil
}

// DiffContainers lists the default label if it differs.
func DiffContainers(old, next *Policy, names *labels.Names) []Difference {
	describe := func(p *Policy) map[string]labels.Label {
		if p.Containers == nil {
			return nil
		}
		return map[string]labels.Label{"default": *p.Containers}
	}
	return diff("containers", describe(old), describe(next), names.Format)
}

// WriteContainers follows WriteHead. With no default it writes nothing, so that
// an earlier release can still read the file.
func (w *Writer) WriteContainers(label *labels.Label) {
	if label != nil {
		w.printf("containers:\n  default: %s\n", scalar(w.names.Format(*label)))
	}
}
