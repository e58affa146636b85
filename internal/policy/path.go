package policy

import (
	"fmt"
	"path"
	"strings"

	"macagent/internal/control"
	"macagent/internal/labels"
)

// Path gives a label to one object or to a tree.
type Path struct {
	Path      control.Name `json:"path"`
	Label     labels.Label `json:"label"`
	Recursive bool         `json:"recursive,omitempty"`
	Optional  bool         `json:"optional,omitempty"` // skipped if it does not exist
	Line      int          `json:"-"`                  // in its file, if it came from one
}

// Blame returns err as a mistake in the entry.
func (p Path) Blame(err error) error {
	if p.Line == 0 {
		return fmt.Errorf("%s: %w", p.Path, err)
	}
	return fmt.Errorf("line %d: %s: %w", p.Line, p.Path, err)
}

// ParsePaths checks the path entries of a file.
func ParsePaths(texts []PathText, names *labels.Names) ([]Path, error) {
	paths := make([]Path, len(texts))
	parsed := map[string]labels.Label{}
	for i, t := range texts {
		switch {
		case t.Path == "" || t.Label.Line == 0:
			return nil, fmt.Errorf("line %d: an entry of paths needs both path and label", t.Line)
		case t.Path[0] != '/' || strings.ContainsRune(string(t.Path), 0):
			return nil, fmt.Errorf("line %d: %s is not an absolute path", t.Line, t.Path)
		}
		label, known := parsed[t.Label.Value]
		if !known {
			var err error
			if label, err = names.Parse(t.Label.Value); err != nil {
				return nil, t.Label.Blame(err)
			}
			parsed[t.Label.Value] = label
		}
		paths[i] = Path{t.Path, label, t.Recursive, t.Optional, int(t.Line)}
	}
	return paths, nil
}

// MergePaths returns the entries that are in force once added has been applied
// after kept: all of added, and those of kept that it did not overwrite.
func MergePaths(kept, added []Path) []Path {
	exact, trees := map[string]bool{}, map[string]bool{}
	for _, p := range added {
		name := path.Clean(string(p.Path))
		exact[name] = true
		trees[name] = trees[name] || p.Recursive
	}
	var merged []Path
	for _, p := range kept {
		name := path.Clean(string(p.Path))
		// An entry for a directory alone leaves the older one in force below it.
		overwritten := trees[name] || exact[name] && !p.Recursive
		for !overwritten && name != path.Dir(name) {
			name = path.Dir(name)
			overwritten = trees[name]
		}
		if !overwritten {
			merged = append(merged, p)
		}
	}
	return append(merged, added...)
}
