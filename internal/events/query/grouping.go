package query

import (
	"cmp"
	"context"
	gomaps "maps"
	"slices"
	"strings"
	"time"

	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

// maxOrigins is how many users and services of one group are named and get a fix.
const maxOrigins = 4

type groupKey struct {
	program, target string
	kind            maps.ObjectKind
	rule            labels.Rule
	subject         labels.Subject
	object          labels.Label
	objectHidden    bool
	cause           string // of a refused packet
}

type groupTally struct {
	access      labels.Access
	count       uint64
	first, last time.Time
	probe       string // if every denial was one
	origins     []origin
	moreOrigins bool
	id          maps.FileID // of the last denial
	hostPath    string      // of the last denial, if it was in a container
	wholePath   bool        // the target is a path with nothing missing
	// behindDirectory says that a directory on the way was denied too, and onTheWay that this is one.
	behindDirectory, onTheWay bool
}

type grouping struct {
	Report
	fold     bool
	tallies  map[groupKey]*groupTally
	launches map[launch]bool
	bytes    int
}

func (g *grouping) groupLimit() int {
	if g.Limited {
		return maxGroups / limitedShare
	}
	return maxGroups
}

func (g *grouping) add(e *event.Event) {
	switch key := (launch{e.Process.CgroupID, e.Subject}); {
	case e.Action == event.EventsLost:
		g.Lost += e.Count
	case e.Action == event.AccessDenied:
		g.addDenial(e)
	case e.Action != event.SessionStarted:
	case e.Command == "":
		delete(g.launches, key)
	case len(g.launches) < g.groupLimit():
		g.launches[key] = true
	}
}

func (g *grouping) addDenial(e *event.Event) {
	if e.Kind != maps.ObjectKernel {
		e.Peer = 0 // one group for all peers at a label
	}
	key := groupKey{
		program: cmp.Or(e.Process.Executable, e.Process.Name), target: e.Target(),
		kind: e.Kind, rule: e.Rule, subject: e.Subject, object: e.Object, objectHidden: e.ObjectHidden,
	}
	if !e.ObjectHidden {
		key.cause = e.Cause
	}
	probe := probeOf(e)
	if g.fold && probe != "" {
		key.target, _ = withoutPID(key.target)
	}
	t := g.tallies[key]
	if t == nil {
		if len(g.tallies) >= g.groupLimit() || g.bytes >= maxGroupBytes/maxGroups*g.groupLimit() {
			g.Ungrouped += e.Count
			return
		}
		// The event's strings would keep its whole batch in memory.
		key.program, key.target, key.cause = strings.Clone(key.program), strings.Clone(key.target), strings.Clone(key.cause)
		key.kind = maps.ObjectKind(strings.Clone(string(key.kind)))
		g.bytes += len(key.program) + len(key.target) + len(key.cause) + len(e.HostPath)
		t = &groupTally{first: e.Time, probe: probe}
		t.wholePath = !e.Truncated && strings.HasPrefix(e.Path, "/") && !strings.HasSuffix(e.Path, hiddenName)
		g.tallies[key] = t
	}
	t.access |= e.Access
	t.count += e.Count
	t.last, t.id = e.Time, e.File
	if t.hostPath != e.HostPath {
		t.hostPath = strings.Clone(e.HostPath)
	}
	if probe != t.probe {
		t.probe = ""
	}
	switch o := originOf(e, g.launches); {
	case slices.Contains(t.origins, o):
	case len(t.origins) < maxOrigins:
		t.origins = append(t.origins, o.clone())
		g.bytes += o.size()
	default:
		t.moreOrigins = true
	}
}

// findWays marks the denials on the way to a file, or folds them into the file's own.
// Permissive mode lets a process through each directory, and reports each.
func (g *grouping) findWays() {
	deepestFirst := slices.SortedFunc(gomaps.Keys(g.tallies), func(a, b groupKey) int {
		return cmp.Or(cmp.Compare(len(b.target), len(a.target)), cmp.Compare(a.target, b.target))
	})
	for _, key := range deepestFirst {
		t, above := g.tallies[key], key
		above.kind, above.object.Flags = maps.ObjectDirectory, 0
		for !t.onTheWay && t.wholePath && above.target != "/" {
			above.target = above.target[:max(1, strings.LastIndexByte(above.target, '/'))]
			dir := g.tallies[above]
			if dir == nil || dir.access != labels.Read {
				continue
			}
			if g.fold && !dir.onTheWay {
				t.count += dir.count
			}
			t.behindDirectory, dir.onTheWay = true, true
		}
	}
	gomaps.DeleteFunc(g.tallies, func(_ groupKey, t *groupTally) bool { return g.fold && t.onTheWay })
}

// whose names the group's users, services and containers.
func (t *groupTally) whose() string {
	var names []string
	for _, o := range t.origins {
		if name := o.String(); name != "" && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	if t.moreOrigins {
		names = append(names, "others")
	}
	return strings.Join(names, ", ")
}

func (g *grouping) finish(ctx context.Context, host Host, names *labels.Names) error {
	for key, t := range g.tallies {
		if err := ctx.Err(); err != nil {
			return err
		}
		d := diagnose(key, t, host, names)
		group := Group{
			Program: event.Visible(key.program), Target: event.Visible(key.target), Origin: event.Visible(t.whose()),
			Rule: key.rule.String(), Access: t.access.String(), Probe: t.probe, OnTheWay: t.onTheWay,
			Subject: key.subject.Label, SubjectName: names.Format(key.subject.Label),
			Count: t.count, First: t.first, Last: t.last, Fixes: d.fixes(),
		}
		group.Expected, group.Verdict = d.verdict()
		if d.path() != key.target {
			group.HostPath = event.Visible(d.path())
		}
		if !key.objectHidden {
			group.Object, group.ObjectName = new(key.object), names.Format(key.object)
		}
		g.Groups = append(g.Groups, group)
	}
	slices.SortFunc(g.Groups, func(a, b Group) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), a.First.Compare(b.First), cmp.Compare(a.Target, b.Target))
	})
	return nil
}
