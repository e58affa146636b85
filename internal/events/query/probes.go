package query

import (
	"path"
	"slices"
	"strings"

	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

// A probe is a denial that a stock program meets in its ordinary work and gets
// along without. Allowing it would leak, so a report only folds it away.
type probe struct {
	what     string
	programs string // by the name of the executable, which must be under /usr
	matches  func(*event.Event) bool
}

var probes = []probe{
	{"systemd looking at processes", "systemd systemd-journald systemd-logind systemd-oomd systemctl dbus-daemon dbus-broker polkitd", looksAtProcess},
	{"listings of processes", "ps top htop pgrep pkill pidof pstree killall5 w macagent", looksAtProcess},
	{"sudo looking at processes", "sudo", looksAtProcess},
	{"sudo's log and time stamps", "sudo", writes("/run/sudo", "/run/systemd/journal/dev-log", "/dev/log")},
}

// probeOf says what kind of harmless probe a denial is, or returns "".
func probeOf(e *event.Event) string {
	if e.Failure != "" || !strings.HasPrefix(e.Process.Executable, "/usr/") {
		return ""
	}
	name := path.Base(e.Process.Executable)
	for _, p := range probes {
		if p.matches(e) && slices.Contains(strings.Fields(p.programs), name) {
			return p.what
		}
	}
	return ""
}

// anyProcess stands for the number in /proc/PID, so that one group has them all.
const anyProcess = "/proc/PID"

// withoutPID returns the path with anyProcess for its start, if it is under /proc/PID.
func withoutPID(name string) (string, bool) {
	rest, inProc := strings.CutPrefix(name, "/proc/")
	after := strings.TrimLeft(rest, "0123456789")
	if !inProc || after == rest || after != "" && after[0] != '/' {
		return name, false
	}
	return anyProcess + after, true
}

func looksAtProcess(e *event.Event) bool {
	name, inProcess := withoutPID(e.Path)
	return e.Access == labels.Read && (e.Kind == maps.ObjectProcess || inProcess && path.Base(name) != "mem")
}

func writes(trees ...string) func(*event.Event) bool {
	return func(e *event.Event) bool {
		return e.Access&labels.Write != 0 &&
			slices.ContainsFunc(trees, func(tree string) bool { return strings.HasPrefix(e.Path+"/", tree+"/") })
	}
}
