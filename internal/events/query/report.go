package query

import (
	"context"
	"time"

	"macagent/internal/events/event"
	"macagent/internal/labels"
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
	// Summary is there if it was asked for.
	Summary *Summary `json:"summary,omitempty"`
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
	// Origin names the users, services and containers.
	Origin string `json:"origin,omitempty"`
	// HostPath is the host's name for Target, if that is another.
	HostPath string `json:"host_path,omitempty"`
	// Expected says that the denial is what the labels are for, and Verdict why.
	Expected bool   `json:"expected"`
	Verdict  string `json:"verdict"`
	// Probe names the kind of known, harmless probe that the group is, if it is one.
	Probe string `json:"probe,omitempty"`
	// OnTheWay says that the target is a directory above that of another group.
	OnTheWay bool  `json:"on_the_way,omitempty"`
	Fixes    []Fix `json:"fixes"`
}

// Request asks for a report.
type Request struct {
	Filter
	// Host is nil for a report with no fixes.
	Host      Host
	Summarize bool
	// Fold makes one group of a file and the directories on the way to it, and of a probe of many processes.
	Fold bool
}

// Report groups the matching denials that v may see, and proposes fixes to an auditor.
func (trail Trail) Report(ctx context.Context, v Viewer, r Request) (Report, error) {
	g := grouping{Report: Report{Limited: !v.Auditor}, fold: r.Fold, tallies: map[groupKey]*groupTally{}, launches: map[launch]bool{}}
	var summary *summarizer
	if r.Summarize {
		summary = newSummarizer(trail.Source, g.groupLimit())
	}
	s := trail.newScan(v, func(e *event.Event) bool {
		return e.Action == event.SessionStarted || e.Action == event.EventsLost && r.matchesTime(e) || r.matches(e)
	})
	defer s.reader.Close()
	err := s.past(ctx, func(events []event.Event) error {
		for i := range events {
			if summary != nil {
				summary.add(&events[i])
			}
			g.add(&events[i])
		}
		return nil
	})
	if err != nil {
		return Report{}, err
	}
	if g.Limited {
		r.Host = nil
	} else {
		g.Discarded = s.discarded.Denials
	}
	if summary != nil {
		g.Summary = summary.finish()
	}
	g.findWays()
	err = g.finish(ctx, r.Host, trail.Source.Names())
	return g.Report, err
}
