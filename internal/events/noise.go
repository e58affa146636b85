package events

import (
	"time"

	"macagent/internal/events/event"
	"macagent/internal/events/spool"
	"macagent/internal/labels"
)

const (
	noiseWindow = time.Minute

	// Events allowed in a window before the rest count as a flood.
	processQuota = 1000
	crowdQuota   = 5000

	maxNoiseSources = 1 << 15
)

// noise tells floods from ordinary events, so that the spool can keep the two
// apart. It is for one goroutine.
type noise struct {
	since             time.Time
	current, previous map[origin]int
}

// origin is one process or, with no pid, the crowd of all processes like it,
// which is where a loop that forks for each attempt shows up.
type origin struct {
	pid, uid uint32
	cgroup   uint64
	label    labels.Label
}

func (n *noise) lane(e *event.Event) spool.Lane {
	if age := e.Time.Sub(n.since).Abs(); age > noiseWindow || len(n.current) > maxNoiseSources {
		n.since, n.previous, n.current = e.Time, n.current, map[origin]int{}
		if age > 2*noiseWindow {
			n.previous = nil
		}
	}
	crowd := origin{uid: e.Process.UID, cgroup: e.Process.CgroupID, label: e.Subject.Label}
	if n.over(origin{pid: e.Process.PID}, processQuota) || n.over(crowd, crowdQuota) {
		return spool.Flood
	}
	return spool.Ordinary
}

// over counts one event. A flood that goes on gets no new quota in the next window.
func (n *noise) over(o origin, quota int) bool {
	count := n.current[o] + 1
	n.current[o] = count
	return count > quota || n.previous[o] > quota
}
