package policy

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"macagent/internal/control"
	"macagent/internal/labels"
)

// Path gives a label to one object or to a tree.
type Path struct {
	Path      control.Name `json:"path"`
	Label     labels.Label `json:"label"`
	Keep      labels.Keep  `json:"keep,omitzero"`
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
		keep, err := labels.ParseKeep(t.Keep.Value)
		if err != nil {
			return nil, t.Keep.Blame(err)
		}
		paths[i] = Path{Path: t.Path, Label: label, Keep: keep, Recursive: t.Recursive, Optional: t.Optional, Line: int(t.Line)}
	}
	return paths, nil
}

// MergePaths returns the entries of kept that added does not replace, and then
// added. An entry for a directory alone does not replace one for its tree.
func MergePaths(kept, added []Path) []Path {
	recursive := map[string]bool{}
	for _, p := range added {
		name := path.Clean(string(p.Path))
		recursive[name] = recursive[name] || p.Recursive
	}
	remaining := slices.DeleteFunc(slices.Clone(kept), func(p Path) bool {
		tree, named := recursive[path.Clean(string(p.Path))]
		return named && (tree || !p.Recursive)
	})
	return append(remaining, added...)
}
