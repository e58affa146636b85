// Package config reads the agent's configuration file.
package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"macagent/internal/events"
	"macagent/internal/labels"
	"macagent/internal/yamlfile"
)

// Where the agent looks unless it is told otherwise.
const (
	DefaultPath     = "/etc/macagent/config.yaml"
	DefaultStateDir = "/var/lib/macagent"
)

// The modes.
const (
	Enforce    = "enforce"
	Permissive = "permissive"
)

const (
	defaultMaxRecords = 2359296
	minMaxRecords     = 1024
)

// Config is a checked configuration with every default filled in.
type Config struct {
	Mode         string // Enforce or Permissive
	MaxIntegrity labels.Integrity
	SystemLabel  labels.Label
	MaxRecords   uint32
	Names        *labels.Names // from this file alone; a policy may add more
	Events       events.Config
}

// file is the configuration as it is written.
type file struct {
	Mode         yamlfile.Text                `yaml:"mode"`
	MaxIntegrity labels.Integrity             `yaml:"max_integrity"`
	SystemLabel  yamlfile.Text                `yaml:"system_label"`
	MaxRecords   uint32                       `yaml:"max_records"`
	Levels       map[string]uint8             `yaml:"levels"`
	Categories   map[string]labels.Categories `yaml:"categories"`
	Integrity    map[string]labels.Integrity  `yaml:"integrity"`
	Events       events.Config                `yaml:"events"`
}

// Load reads the file at path. An empty path stands for [DefaultPath], which
// alone need not exist.
func Load(path string) (*Config, error) {
	f := file{
		Mode:         yamlfile.Text{Value: Enforce},
		MaxIntegrity: labels.DefaultHigh,
		SystemLabel:  yamlfile.Text{Value: "0:High:0"},
		MaxRecords:   defaultMaxRecords,
	}
	if path == "" {
		path = DefaultPath
		// Lstat, so that a link to a missing file is not taken for no config.
		if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
			return f.check()
		}
	}
	if err := yamlfile.Load(path, &f); err != nil {
		return nil, err
	}
	c, err := f.check()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

// CheckMode refuses anything but the name of a mode.
func CheckMode(mode string) error {
	if mode != Enforce && mode != Permissive {
		return fmt.Errorf("mode %.100q is neither %s nor %s", mode, Enforce, Permissive)
	}
	return nil
}

func (f *file) check() (*Config, error) {
	mode := strings.ToLower(f.Mode.Value)
	if err := CheckMode(mode); err != nil {
		return nil, f.Mode.Blame(err)
	}
	if _, err := labels.NewNames(f.MaxIntegrity); err != nil {
		return nil, fmt.Errorf("max_integrity: %w", err)
	}
	if f.MaxRecords < minMaxRecords {
		return nil, fmt.Errorf("max_records: %d is below the minimum of %d", f.MaxRecords, minMaxRecords)
	}
	names, err := labels.NewNames(f.MaxIntegrity, labels.Definitions{Levels: f.Levels, Categories: f.Categories, Integrity: f.Integrity})
	if err != nil {
		return nil, err
	}
	system, err := names.ParseSubject(f.SystemLabel.Value)
	if err != nil {
		return nil, f.SystemLabel.Blame(fmt.Errorf("system_label: %w", err))
	}
	if err := f.Events.Validate(); err != nil {
		return nil, err
	}
	return &Config{
		Mode: mode, MaxIntegrity: f.MaxIntegrity, SystemLabel: system,
		MaxRecords: f.MaxRecords, Names: names, Events: f.Events,
	}, nil
}
