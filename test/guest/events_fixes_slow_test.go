//go:build guest && slow

package guest

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/events/query"
)

func TestReportNamesTheHostsPathOnDisks(t *testing.T) {
	host := enforcingHost(t)
	for _, kind := range []string{"xfs", "btrfs"} {
		host.Run(kind, func(_ *testing.T, host *Host) { checkHostsPath(host.In(host.Mount(kind, host.Format(kind, 0), ""))) })
	}
}

// TestEveryProposedFixWorks is refused each row of TestChannels, does what the report says, and tries again.
func TestEveryProposedFixWorks(t *testing.T) {
	host := enforcingHost(t)
	scene = newScene(host)
	applied := map[string]int{}
	for _, group := range slices.Sorted(maps.Keys(channelGroups)) {
		host.Run(group, func(_ *testing.T, host *Host) {
			for _, row := range channelGroups[group] {
				host.Run(row.name, func(t *testing.T, host *Host) {
					applied["rows"]++
					for _, change := range row.tryFixes(t, host) {
						applied[change]++
					}
				})
			}
		})
	}
	t.Log(applied)
	if applied["subject"] == 0 || applied["object"] == 0 {
		t.Error("a kind of fix was never proposed")
	}
}

// tryFixes returns the kinds of fix that it has seen work.
func (row channel) tryFixes(t *testing.T, host *Host) (changes []string) {
	pair := row.crossing
	if pair == (crossing{}) {
		pair = acrossTeams
	}
	since := time.Now()
	attempt := row.try(host, pair.owner, host.As(pair.stranger))
	if row.refused != nil {
		row.refused(attempt)
	} else {
		attempt.Denied(pair.rule)
	}
	for _, g := range deniedSince(t, since, pair.stranger) {
		if g.Verdict == "" || pair == confinedRoot && slices.ContainsFunc(g.Fixes, func(f query.Fix) bool { return f.Change == "object" }) {
			t.Errorf("got %+v", g)
		}
		// The object comes first, while the row's own is still there.
		for _, fix := range slices.Backward(g.Fixes) {
			t.Log(fix.Command)
			if fix.Change == "object" {
				host.Command("bash", "-c", fix.Command).Succeeds()
				retried := row.retry(host, attempt, fix.Label.String(), pair.stranger)
				if retried.Err != nil || strings.Contains(fix.Command, "/held") { // which other rows share
					host.Command("bash", "-c", strings.Replace(fix.Command, fix.Label.String(), g.Object.String(), 1)).Succeeds()
				}
				retried.Allowed()
			} else {
				row.try(host, pair.owner, host.As(strings.Fields(fix.Command)[3])).Allowed()
			}
			changes = append(changes, fix.Change)
		}
	}
	return changes
}

// retry repeats the act on the same object. A row that runs a command has undone
// its set-up by now, and so makes a new object with the proposed label.
func (row channel) retry(host *Host, attempt *Outcome, label, stranger string) *Outcome {
	if attempt.again != nil {
		return attempt.again()
	}
	return row.try(host, label, host.As(stranger))
}

// deniedSince asks over the socket, which spares each row the start of a process.
func deniedSince(t *testing.T, since time.Time, subject string) (groups []query.Group) {
	asked := api.EventQuery{Query: query.Query{Filter: query.Filter{Since: since}}}
	must(t, control.Stream(t.Context(), control.Request{Op: api.OpReport, Args: asked}, func(part query.Report) error {
		groups = append(groups, part.Groups...)
		return nil
	}))
	return slices.DeleteFunc(groups, func(g query.Group) bool { return g.Subject.String() != numeric(t, subject) })
}
