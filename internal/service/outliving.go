package service

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/holders"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/registry"
)

const (
	maxHoldersNamed = 50
	// A process that is stuck in a page fault holds up whoever reads its mappings.
	holderSearchTimeout = 30 * time.Second
)

// warnOfHolders names the processes that still map or watch something which
// the changes have put out of their reach. With no call it tells the log.
func (s *Service) warnOfHolders(c Caller, changes []registry.Change, call *control.Call) {
	if len(changes) == 0 {
		return
	}
	search := s.newHolderSearch(c, changes)
	found := make(chan []string, 1)
	go func() { found <- search.run() }()
	var warnings []string
	select {
	case warnings = <-found:
	case <-time.After(holderSearchTimeout):
		warnings = []string{"the labels are set, but the search for processes that still map or watch the files took too long"}
	}
	if more := len(warnings) - maxHoldersNamed; more > 0 {
		warnings = append(warnings[:maxHoldersNamed], fmt.Sprintf("and %d more like these", more))
	}
	for _, warning := range warnings {
		if call == nil {
			s.deps.Log.Warn(warning)
		} else if call.Send(api.Progress{Warning: warning}) != nil {
			return
		}
	}
}

// held is an object that a process maps or watches.
type held struct {
	object maps.Object
	path   string
}

// relabelledTree stands for those on one filesystem.
type relabelledTree struct {
	top   *os.File
	btrfs bool // where stat gives another device number than a watch does
	label labels.Label
}

// holderSearch shares no descriptor with the request, which it can outlast.
type holderSearch struct {
	*Service
	caller Caller
	// given are the labels that were set, without flags. An object that has
	// none of them is no concern of this request, unless only a part was set.
	given  map[labels.Label]bool
	partly bool
	named  map[holders.Watch]held // by device and inode
	trees  map[uint64]relabelledTree
	mapped map[string]held
}

func withoutFlags(label labels.Label) labels.Label {
	label.Flags = 0
	return label
}

func (s *Service) newHolderSearch(c Caller, changes []registry.Change) *holderSearch {
	h := &holderSearch{
		Service: s, caller: c, given: map[labels.Label]bool{},
		named: map[holders.Watch]held{}, trees: map[uint64]relabelledTree{}, mapped: map[string]held{},
	}
	for _, change := range changes {
		h.given[withoutFlags(change.Label)] = true
		h.partly = h.partly || change.AtLeast || change.Keep != labels.Keep{}
		var status unix.Stat_t
		var fs unix.Statfs_t
		object, err := s.deps.Maps.Inspect(change.FD)
		if err != nil || unix.Fstat(change.FD, &status) != nil {
			continue
		}
		h.named[holders.Watch{Device: status.Dev, Inode: status.Ino}] = held{object, change.Path}
		if _, known := h.trees[status.Dev]; known || unix.Fstatfs(change.FD, &fs) != nil {
			continue
		}
		btrfs := uint32(fs.Type) == unix.BTRFS_SUPER_MAGIC
		if change.Recursive && object.IsDir() || btrfs && (object.IsDir() || object.Mode&unix.S_IFMT == unix.S_IFREG) {
			if top, err := os.OpenFile(descriptorPath(change.FD), os.O_RDONLY|unix.O_NONBLOCK, 0); err == nil {
				h.trees[status.Dev] = relabelledTree{top, btrfs, object.Label}
			}
		}
	}
	return h
}

func descriptorPath(fd int) string { return fmt.Sprint("/proc/self/fd/", fd) }

func (h *holderSearch) run() (warnings []string) {
	defer func() {
		for _, tree := range h.trees {
			_ = tree.top.Close() // it was only read
		}
	}()
	processes, err := holders.Processes()
	if err != nil {
		return []string{fmt.Sprintf("cannot search for processes that still map or watch the files: %v", err)}
	}
	for _, process := range processes {
		mappings := process.Mappings()
		if len(mappings) == 0 {
			continue
		}
		self := h.open(string(process)).object
		if !self.IsProcess {
			continue
		}
		subject := labels.Subject{Label: self.Label, Privileges: self.Privileges}
		for _, what := range []string{h.firstMapping(subject, mappings), h.firstWatch(subject, process)} {
			if what == "" {
				continue
			}
			who := "process " + process.PID()
			if h.mayRead(h.caller, self) == labels.Allowed {
				who += fmt.Sprintf(" (%q at %s)", process.Name(), h.Names().Format(self.Label))
			}
			warnings = append(warnings, fmt.Sprintf("%s %s; end that process", who, what))
		}
	}
	return warnings
}

func (h *holderSearch) refuses(subject labels.Subject, o maps.Object, access labels.Access) bool {
	return o.Mode != 0 && (h.given[withoutFlags(o.Label)] || h.partly || o.Unsure) && decide(subject, o, access) != labels.Allowed
}

func (h *holderSearch) firstMapping(subject labels.Subject, mappings []holders.Mapping) string {
	for _, mapping := range mappings {
		file, known := h.mapped[mapping.File]
		if !known {
			if file = h.open(mapping.Link); file.object.Mode != 0 {
				h.mapped[mapping.File] = file
			}
		}
		if file.object.Kind == maps.Anonymous {
			continue
		}
		if h.refuses(subject, file.object, labels.Read) {
			return fmt.Sprintf("has %q mapped, and can still read it", file.path)
		}
		if h.refuses(subject, file.object, labels.Write) && mapping.Writes() {
			return fmt.Sprintf("has %q mapped, and can still write it", file.path)
		}
	}
	return ""
}

func (h *holderSearch) firstWatch(subject labels.Subject, process holders.Process) string {
	for _, watch := range process.Watches() {
		file, known := h.named[holders.Watch{Device: watch.Device, Inode: watch.Inode}]
		for device, tree := range h.trees {
			if known || device != watch.Device && (!tree.btrfs || unix.Major(watch.Device) != 0) {
				continue
			}
			file, known = h.openWatched(tree, watch)
			if !known && device == watch.Device && labels.Decide(subject, tree.label, labels.Read) != labels.Allowed {
				return "watches something on the same filesystem, and may still learn names and changes"
			}
		}
		if known && h.refuses(subject, file.object, labels.Read) {
			return fmt.Sprintf("watches %q, and still learns of names and changes there", file.path)
		}
	}
	return ""
}

func (h *holderSearch) openWatched(tree relabelledTree, watch holders.Watch) (held, bool) {
	if watch.Handle == nil {
		return held{}, false
	}
	file := h.describe(unix.OpenByHandleAt(int(tree.top.Fd()), *watch.Handle, unix.O_PATH|unix.O_CLOEXEC))
	return file, file.object.Mode != 0
}

func (h *holderSearch) open(path string) held {
	return h.describe(unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0))
}

// describe closes the descriptor. What has gone meanwhile is described as nothing.
func (h *holderSearch) describe(fd int, err error) (file held) {
	if err != nil {
		return file
	}
	defer unix.Close(fd)
	file.object, _ = h.deps.Maps.Inspect(fd)
	file.path, _ = os.Readlink(descriptorPath(fd))
	return file
}
