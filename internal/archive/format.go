package archive

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"macagent/internal/labels"
)

const formatVersion = 1

// preface is the note at the start of an archive. The note of each member is
// its label in numbers, and these names say what the numbers meant.
type preface struct {
	Version int             `json:"version"`
	Names   json.RawMessage `json:"names"`
}

func writePreface(names *labels.Names) (string, error) {
	encoded, err := json.Marshal(names)
	if err == nil {
		encoded, err = json.Marshal(preface{formatVersion, encoded})
	}
	return string(encoded), err
}

func readPreface(note string) (*labels.Names, error) {
	var p preface
	var names labels.Names
	if err := json.Unmarshal([]byte(note), &p); err == nil && p.Version != formatVersion {
		return nil, fmt.Errorf("it has version %d, and this macagent reads only version %d", p.Version, formatVersion)
	} else if err != nil || json.Unmarshal(p.Names, &names) != nil {
		return nil, errors.New("the names of its labels are malformed")
	}
	return &names, nil
}

// Clean returns the name of a member without empty and "." parts, so that DIR
// itself is "". It refuses one that leads elsewhere.
func Clean(name string) (string, error) {
	switch {
	case name == "" || strings.IndexByte(name, 0) >= 0:
		return "", errors.New("this is not a file name")
	case name[0] == '/':
		return "", errors.New("an absolute name would lead outside the directory")
	case name[0] != '.' && !strings.Contains(name, "/.") && !strings.Contains(name, "//"):
		return strings.TrimSuffix(name, "/"), nil
	}
	var parts []string
	for part := range strings.SplitSeq(name, "/") {
		if part == ".." {
			return "", errors.New(`a name with ".." could lead outside the directory`)
		} else if part != "" && part != "." {
			parts = append(parts, part)
		}
	}
	return strings.Join(parts, "/"), nil
}

// Split divides a path as tar does: into a start that is left out, up to any
// last "..", and the parts of the member's name.
func Split(path string) (start string, parts []string) {
	if strings.HasPrefix(path, "/") {
		start = "/"
	}
	end := 0
	for part := range strings.SplitSeq(path, "/") {
		if end += len(part) + 1; part == ".." {
			start, parts = path[:end-1]+"/", nil
		} else if part != "" && part != "." {
			parts = append(parts, part)
		}
	}
	return start, parts
}

// within reports whether name is top or lies below it.
func within(name, top string) bool {
	return top == "" || strings.HasPrefix(name, top) && (len(name) == len(top) || name[len(top)] == '/')
}

func splitLast(name string) (dir, base string) {
	slash := strings.LastIndexByte(name, '/')
	return name[:max(slash, 0)], name[slash+1:]
}
