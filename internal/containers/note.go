package containers

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// The script that stands in for a runtime looks here too, to see whether it has anything to do.
const (
	notesDir = "/run/macagent/containers"
	// defaultMark exists while the policy labels every container.
	defaultMark = notesDir + "/default"
)

// Note is what is remembered of a running container, while the agent is stopped too.
type Note struct {
	ID string `json:"id"`
	// Cgroup is the path of the one that its processes are in.
	Cgroup   string `json:"cgroup"`
	CgroupID uint64 `json:"cgroup_id"`
	Paths    Paths  `json:"paths"`
	// Logs is set for a classified container.
	Logs *Logs `json:"logs,omitempty"`
}

// Save replaces that of the container's last run.
func (n *Note) Save() error {
	text, _ := json.Marshal(n) // strings and numbers
	path := filepath.Join(notesDir, n.ID)
	if err := errors.Join(os.MkdirAll(notesDir, 0o755), os.WriteFile(path+".new", text, 0o600)); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// Remove leaves that of a later run.
func (n *Note) Remove() error {
	if saved, err := ReadNote(n.ID); err != nil || saved == nil || saved.CgroupID != n.CgroupID {
		return err
	}
	return os.Remove(filepath.Join(notesDir, n.ID))
}

// ReadNote returns nil for a container that has none.
func ReadNote(id string) (note *Note, _ error) {
	if !IsID(id) {
		return nil, nil
	}
	if err := readJSON(filepath.Join(notesDir, id), &note); !errors.Is(err, fs.ErrNotExist) {
		return note, err
	}
	return nil, nil
}

// ReadNotes returns them all.
func ReadNotes() (notes []*Note, err error) {
	entries, _ := os.ReadDir(notesDir) // there is none before the first container
	for _, entry := range entries {
		note, readErr := ReadNote(entry.Name())
		if err = errors.Join(err, readErr); note != nil {
			notes = append(notes, note)
		}
	}
	return notes, err
}

// HasDefault reports whether the policy labels every container.
func HasDefault() bool {
	_, err := os.Stat(defaultMark)
	return err == nil
}

// SetDefault is for HasDefault.
func SetDefault(has bool) error {
	if !has {
		return os.RemoveAll(defaultMark)
	}
	return os.MkdirAll(defaultMark, 0o755)
}
