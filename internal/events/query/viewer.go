package query

import (
	"strings"

	"golang.org/x/sys/unix"

	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

// hiddenName stands for the part of a path that the viewer may not see.
const hiddenName = "(hidden)"

// Viewer is who asks for events.
type Viewer struct {
	Subject labels.Subject
	UID     uint32
	// Auditor says that the viewer could read the log files, and so sees all.
	Auditor bool
	// MayList reports whether the labels let the viewer read the directory
	// that the O_PATH descriptor refers to.
	MayList func(fd int) bool
}

// censor is the view of anyone else: the denials and sessions of processes
// they could watch anyway, with only the names they could find themselves.
type censor struct {
	*Viewer
	// prefixes remembers for one batch how much of a directory's path is visible.
	prefixes map[string]int
}

// apply edits e for the viewer, or reports that it is not for them at all.
func (c *censor) apply(e *event.Event) bool {
	sees := func(l labels.Label) bool { return c.Subject.Dominates(l.Classification) }
	own := c.UID == 0 || c.UID == e.Process.UID
	switch {
	case !own || !sees(e.Subject.Label):
		return false
	case e.Action == event.AccessDenied, e.Action == event.Logged:
	case e.Action != event.SessionStarted || !sees(e.Old):
		return false
	}
	// The numbering would tell how much happened at other labels.
	e.Run, e.Sequence, e.File = 0, 0, maps.FileID{}
	e.Failure = "" // free text, which may repeat the path
	e.Path, e.HostPath = c.path(e.Path), c.path(e.HostPath)
	if strings.Contains(e.Command, "/") && c.path(e.Command) != e.Command {
		e.Command, e.Process.Name = hiddenName, hiddenName
	}
	if executable := c.path(e.Process.Executable); executable != e.Process.Executable || executable == "" {
		e.Process.Executable, e.Process.Name = executable, hiddenName
	}
	if !sees(e.Object) {
		e.Object, e.ObjectHidden, e.Peer = labels.Label{}, true, 0
	}
	return true
}

// path returns as much of path as the viewer could find by listing one
// directory after another. A name that is no longer there is hidden too, since
// nothing says what kind of directory held it.
func (c *censor) path(path string) string {
	if path == "" {
		return ""
	}
	size, known := c.prefixes[path]
	if !known {
		size = c.visiblePrefix(path)
		c.prefixes[path] = size
	}
	if size == len(path) {
		return path
	}
	return path[:size] + hiddenName
}

func (c *censor) visiblePrefix(path string) (size int) {
	const flags = unix.O_PATH | unix.O_NOFOLLOW | unix.O_CLOEXEC
	rest, absolute := strings.CutPrefix(path, "/")
	if !absolute {
		return 0
	}
	dir, err := unix.Open("/", flags, 0)
	if err != nil {
		return 0
	}
	defer func() { _ = unix.Close(dir) }()
	size = len("/")
	for name := range strings.SplitSeq(rest, "/") {
		if !c.mayList(dir) {
			return size
		}
		next, err := unix.Openat(dir, name, flags, 0)
		if err != nil {
			return size
		}
		_ = unix.Close(dir)
		dir, size = next, min(size+len(name)+len("/"), len(path))
	}
	return size
}

// mayList adds ordinary permissions to the labels. The viewer's groups are not
// known, so it must be allowed whether it is in the directory's group or not.
func (c *censor) mayList(dir int) bool {
	var stat unix.Stat_t
	if unix.Fstat(dir, &stat) != nil {
		return false
	}
	need := uint32(0o055)
	if stat.Uid == c.UID {
		need = 0o500
	}
	return (c.UID == 0 || stat.Mode&need == need) && c.MayList(dir)
}
