//go:build guest

package guest

import (
	"maps"
	"slices"
	"testing"
)

// crossing is a pair of subjects for one object: one that must be refused, and the object's equal.
type crossing struct{ owner, stranger, rule string }

var (
	// acrossTeams is the default: neither label dominates the other.
	acrossTeams = crossing{owner: "2:0:0x1", stranger: "2:0:0x2", rule: "categories"}
	// writingDown has a stranger who may read the object and so can get a descriptor for it.
	writingDown = crossing{owner: "1:0:0x1", stranger: "2:0:0x1", rule: "level"}
	// belowIntegrity has a stranger who differs in nothing else.
	belowIntegrity = crossing{owner: "0:3:0x0", stranger: "0:4:0x0", rule: "integrity"}
	// confinedRoot is for the kernel and the agent.
	confinedRoot = crossing{owner: "0:63:0x0", stranger: "0:0:0x0", rule: "integrity"}
)

// channel is a row of TestChannels. Its try runs twice, as uid 0: the stranger must be refused
// with an event, and then the owner's equal must succeed.
type channel struct {
	name     string
	crossing crossing
	// try makes a fresh object with the owner's label and has the actor use it.
	try func(host *Host, owner string, actor Subject) *Outcome
	// refused replaces Denied where a refusal is not an EACCES or EPERM with the actor's event.
	refused func(*Outcome)
}

var channelGroups = map[string][]channel{}

// channels adds a group of rows to the table: var _ = channels("ipc", []channel{...}).
func channels(group string, rows []channel) bool {
	channelGroups[group] = append(channelGroups[group], rows...)
	return true
}

// TestChannels is the table of docs/threat-model.md. RUN=TestChannels/ipc runs one group.
func TestChannels(t *testing.T) {
	host := enforcingHost(t)
	scene = newScene(host)
	for _, group := range slices.Sorted(maps.Keys(channelGroups)) {
		host.Run(group, func(_ *testing.T, host *Host) {
			for _, row := range channelGroups[group] {
				host.Run(row.name, row.check)
			}
		})
	}
}

func (row channel) check(_ *testing.T, host *Host) {
	pair := row.crossing
	if pair == (crossing{}) {
		pair = acrossTeams
	}
	attempt := row.try(host, pair.owner, host.As(pair.stranger))
	if row.refused != nil {
		row.refused(attempt)
	} else {
		attempt.Denied(pair.rule)
	}
	row.try(host, pair.owner, host.As(pair.owner)).Allowed()
}
