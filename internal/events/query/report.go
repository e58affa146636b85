package query

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

// Limits on what one report holds in the agent's memory.
const (
	maxGroups     = 10000
	maxGroupBytes = 4 << 20
	// Any user can ask for many reports at once, so theirs are this much smaller.
	limitedShare = 20
)

// Report is the denials in the spool, grouped.
type Report struct {
	// Groups has the most frequent first.
	Groups []Group `json:"groups,omitempty"`
	// Ungrouped counts denials past the limit on groups.
	Ungrouped uint64 `json:"ungrouped"`
	// Lost counts denials that never reached the spool, and Discarded those
	// that it has dropped since. Either may or may not have matched the filter.
	Lost      uint64 `json:"lost"`
	Discarded uint64 `json:"discarded"`
	// Limited says that the viewer was shown only what their label allows.
	Limited bool `json:"limited"`
}

// Group is the denials of one program at one label on one object by one rule.
// Its names are escaped for printing.
type Group struct {
	Program     string        `json:"program"`
	Target      string        `json:"target"`
	Rule        string        `json:"rule"`
	Access      string        `json:"access"`
	Subject     labels.Label  `json:"subject"`
	SubjectName string        `json:"subject_name"`
	Object      *labels.Label `json:"object,omitempty"` // nil if the viewer may not learn it
	ObjectName  string        `json:"object_name,omitempty"`
	Count       uint64        `json:"count"`
	First       time.Time     `json:"first"`
	Last        time.Time     `json:"last"`
	Fixes       []Fix         `json:"fixes"`
}

type groupKey struct {
	program, target string
	rule            labels.Rule
	subject         labels.Subject
	object          labels.Label
	objectHidden    bool
}

type groupTally struct {
	access      labels.Access
	count       uint64
	first, last time.Time
	labelable   bool
}

type grouping struct {
	Report
	tallies map[groupKey]*groupTally
	bytes   int
}

// Report groups the matching denials that v may see and proposes fixes.
func (trail Trail) Report(ctx context.Context, v Viewer, f Filter) (Report, error) {
	s := trail.newScan(v, func(e *event.Event) bool {
		return e.Action == event.AccessDenied && f.matches(e) || e.Action == event.EventsLost && f.matchesTime(e)
	})
	defer s.reader.Close()
	g := grouping{Report: Report{Limited: s.censor != nil}, tallies: map[groupKey]*groupTally{}}
	err := s.past(ctx, func(events []event.Event) error {
		for i := range events {
			g.add(&events[i])
		}
		return nil
	})
	if err != nil {
		return Report{}, err
	}
	if !g.Limited {
		g.Discarded = s.discarded.Denials
	}
	g.finish(trail.Source.Names())
	return g.Report, nil
}

func (g *grouping) add(e *event.Event) {
	if e.Action == event.EventsLost {
		g.Lost += e.Count
		return
	}
	if e.Kind != maps.ObjectKernel {
		e.Peer = 0 // one group for all peers at a label
	}
	key := groupKey{cmp.Or(e.Process.Executable, e.Process.Name), e.Target(), e.Rule, e.Subject, e.Object, e.ObjectHidden}
	t := g.tallies[key]
	if t == nil {
		share := 1
		if g.Limited {
			share = limitedShare
		}
		if len(g.tallies) >= maxGroups/share || g.bytes >= maxGroupBytes/share {
			g.Ungrouped += e.Count
			return
		}
		// The event's strings would keep its whole batch in memory.
		key.program, key.target = strings.Clone(key.program), strings.Clone(key.target)
		g.bytes += len(key.program) + len(key.target)
		t = &groupTally{first: e.Time, labelable: labelable(e)}
		g.tallies[key] = t
	}
	t.access |= e.Access
	t.count += e.Count
	t.last = e.Time
}

func (g *grouping) finish(names *labels.Names) {
	for key, t := range g.tallies {
		group := Group{
			Program: event.Visible(key.program), Target: event.Visible(key.target),
			Rule: key.rule.String(), Access: t.access.String(),
			Subject: key.subject.Label, SubjectName: names.Format(key.subject.Label),
			Count: t.count, First: t.first, Last: t.last, Fixes: []Fix{},
		}
		if !key.objectHidden {
			group.Object, group.ObjectName = new(key.object), names.Format(key.object)
			group.Fixes = proposeFixes(key, t.access, t.labelable)
		}
		g.Groups = append(g.Groups, group)
	}
	slices.SortFunc(g.Groups, func(a, b Group) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), a.First.Compare(b.First), cmp.Compare(a.Target, b.Target))
	})
}
