// Package config reads the agent's configuration file.
package config

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"strings"

	"macagent/internal/boot"
	"macagent/internal/events"
	"macagent/internal/labels"
	"macagent/internal/maps"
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
	unset    = math.MaxUint64
	minTable = 1024
	maxTable = 1 << 24 // at which the maps take over a gigabyte
)

// Config is a checked configuration with every default filled in.
type Config struct {
	Mode         string // Enforce or Permissive
	MaxIntegrity labels.Integrity
	SystemLabel  labels.Label
	Sizes        maps.Sizes    // zero where the host decides
	Names        *labels.Names // from this file alone; a policy may add more
	Events       events.Config
	Rescue       boot.Rescue
}

// file is the configuration as it is written.
type file struct {
	Mode         yamlfile.Text                `yaml:"mode"`
	MaxIntegrity labels.Integrity             `yaml:"max_integrity"`
	SystemLabel  yamlfile.Text                `yaml:"system_label"`
	MaxRecords   uint64                       `yaml:"max_records"`
	MaxThreads   uint64                       `yaml:"max_threads"`
	MaxObjects   uint64                       `yaml:"max_objects"`
	Levels       map[string]uint8             `yaml:"levels"`
	Categories   map[string]labels.Categories `yaml:"categories"`
	Integrity    map[string]labels.Integrity  `yaml:"integrity"`
	Events       events.Config                `yaml:"events"`
	Rescue       boot.RescueSection           `yaml:"rescue"`
}

// Load reads the file at path. An empty path stands for [DefaultPath], which
// alone need not exist.
func Load(path string) (*Config, error) {
	f := file{
		Mode:         yamlfile.Text{Value: Enforce},
		MaxIntegrity: labels.DefaultHigh,
		MaxRecords:   unset,
		MaxThreads:   unset,
		MaxObjects:   unset,
		SystemLabel:  yamlfile.Text{Value: "0:High:0"},
		Rescue:       boot.DefaultRescue,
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
	sizes, err := f.sizes()
	if err != nil {
		return nil, err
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
	rescue, err := f.Rescue.Check()
	if err != nil {
		return nil, err
	}
	return &Config{
		Mode: mode, MaxIntegrity: f.MaxIntegrity, SystemLabel: system,
		Sizes: sizes, Names: names, Events: f.Events, Rescue: rescue,
	}, nil
}

func (f *file) sizes() (sizes maps.Sizes, err error) {
	for _, table := range []struct {
		key   string
		given uint64
		size  *int
		most  uint64
	}{
		{"max_records", f.MaxRecords, &sizes.Records, math.MaxUint32}, // allocated only as it fills
		{"max_threads", f.MaxThreads, &sizes.Threads, maxTable},
		{"max_objects", f.MaxObjects, &sizes.Objects, maxTable},
	} {
		switch {
		case table.given == unset:
		case table.given < minTable:
			return sizes, fmt.Errorf("%s: %d is below the minimum of %d", table.key, table.given, minTable)
		case table.given > table.most:
			return sizes, fmt.Errorf("%s: %d is above the maximum of %d", table.key, table.given, table.most)
		default:
			*table.size = int(table.given)
		}
	}
	return sizes, nil
}
