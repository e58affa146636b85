// Package policy is the declarative description of a host: names, users'
// clearances and the labels of paths.
package policy

import (
	"fmt"

	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/yamlfile"
)

// File is a policy as it is written. A section that is absent is nil and leaves
// the host's alone; one that is present replaces it, except that paths add up.
type File struct {
	Levels     map[string]uint8             `yaml:"levels"`
	Categories map[string]labels.Categories `yaml:"categories"`
	Integrity  map[string]labels.Integrity  `yaml:"integrity"`
	Clearances map[string]ClearanceText     `yaml:"clearances"`
	Services   map[string]ServiceText       `yaml:"services" json:",omitzero"`
	Containers *ContainersText              `yaml:"containers" json:",omitzero"`
	Peers      []PeerText                   `yaml:"peers" json:",omitzero"`
	Paths      []PathText                   `yaml:"paths"`
}

// ClearanceText is a [Clearance] as it is written.
type ClearanceText struct {
	Line       yamlfile.Line
	Levels     yamlfile.Text `yaml:"levels"`
	Categories yamlfile.Text `yaml:"categories"`
	Integrity  yamlfile.Text `yaml:"integrity"`
	Privileges yamlfile.Text `yaml:"privileges"`
	Default    yamlfile.Text `yaml:"default"`
}

// PathText is a [Path] as it is written.
type PathText struct {
	Line      yamlfile.Line
	Path      control.Name  `yaml:"path"`
	Label     yamlfile.Text `yaml:"label"`
	Keep      yamlfile.Text `yaml:"keep"`
	Recursive bool          `yaml:"recursive"`
	Optional  bool          `yaml:"optional"`
}

// Load reads a policy file. Its labels are checked later, by [Policy.Merge] and
// [ParsePaths], since their meaning depends on the host.
func Load(path string) (*File, error) {
	var f File
	if err := yamlfile.Load(path, &f); err != nil {
		return nil, err
	}
	// "No changes" would hide a failed download or export.
	if f.Levels == nil && f.Categories == nil && f.Integrity == nil && f.Clearances == nil && f.Services == nil &&
		f.Containers == nil && f.Peers == nil && f.Paths == nil {
		return nil, fmt.Errorf("%s: the file is empty; a policy has at least one of levels, categories, integrity, clearances, services, containers, peers and paths", path)
	}
	if err := checkPeerCount(f.Peers); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &f, nil
}
