package policy

import (
	"fmt"
	"maps"
	"slices"

	"macagent/internal/labels"
)

// Policy is what a host keeps of the files applied to it, paths aside. Labels
// are held as numbers, so renaming a level changes nobody's clearance. A Policy
// never changes once made.
type Policy struct {
	Names      labels.Definitions   `json:"names"`
	Clearances map[string]Clearance `json:"clearances,omitempty"`
	Services   map[string]Service   `json:"services,omitempty"`
	Peers      []Peer               `json:"peers,omitempty"`
	// Containers is the label of those that ask for none.
	Containers *labels.Label `json:"containers,omitempty"`
}

// AllNames returns the policy's names together with the configured ones.
func (p *Policy) AllNames(configured *labels.Names) (*labels.Names, error) {
	if _, err := labels.NewNames(configured.High(), p.Names); err != nil {
		return nil, err
	}
	names, err := labels.NewNames(configured.High(), configured.Definitions(), p.Names)
	if err != nil {
		return nil, fmt.Errorf("the policy disagrees with the agent's config: %w", err)
	}
	return names, nil
}

// Merge returns the policy and the names that result from applying f.
func (p *Policy) Merge(f *File, configured *labels.Names) (*Policy, *labels.Names, error) {
	next := *p
	if f.Levels != nil {
		next.Names.Levels = f.Levels
	}
	if f.Categories != nil {
		next.Names.Categories = f.Categories
	}
	if f.Integrity != nil {
		next.Names.Integrity = f.Integrity
	}
	names, err := next.AllNames(configured)
	if err != nil {
		return nil, nil, err
	}
	if f.Containers != nil {
		if next.Containers, err = f.Containers.parse(names); err != nil {
			return nil, nil, err
		}
	}
	if f.Peers != nil {
		if next.Peers, err = parsePeers(f.Peers, names); err != nil {
			return nil, nil, err
		}
	}
	if f.Clearances != nil {
		next.Clearances = map[string]Clearance{}
	}
	for _, user := range slices.Sorted(maps.Keys(f.Clearances)) {
		text := f.Clearances[user]
		if err := checkUser(user); err != nil {
			return nil, nil, fmt.Errorf("line %d: clearance of %.100q: %w", text.Line, user, err)
		}
		if next.Clearances[user], err = text.parse(names); err != nil {
			return nil, nil, fmt.Errorf("%w (clearance of %.100q)", err, user)
		}
	}
	return &next, names, nil
}
