package resolve

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	maxLinks      = 40     // as in the kernel
	stNoSymFollow = 0x2000 // statfs flag of a nosymfollow mount
	procRootIno   = 1
)

// ErrProcessLink is the refusal to follow a link such as /proc/PID/fd/N.
var ErrProcessLink = errors.New("links under /proc/PID are followed only for root with chmac; name the file itself")

var errPlanted = fmt.Errorf("another user's link in a shared directory is not followed: %w", unix.EACCES)

// Origin is where the paths of a process start. It does not own its descriptors.
type Origin struct {
	Root int
	Cwd  int // negative if there is none
	// PID is what /proc/self stands for, and UID whose links may be followed
	// in a directory such as /tmp.
	PID, UID uint32
	// ProcessLinks lets the kernel follow links under /proc/PID. It does so
	// with our right to inspect that process, not the origin's.
	ProcessLinks bool
}

// Trail is the way by which a component was reached, with links replaced by
// their text.
type Trail []string

// String returns the trail as a path.
func (t Trail) String() string {
	switch {
	case len(t) == 0:
		return "."
	case len(t) == 1 && t[0] == "":
		return "/"
	}
	return strings.Join(t, "/")
}

// Pass is asked before each directory is searched and each link is followed.
// It must keep neither argument.
type Pass func(n *Node, trail Trail) error

// Open returns the object at path. A link in the last place is followed only if
// follow is set or path ends in a slash. Errors of the filesystem are bare errnos.
func (o Origin) Open(path string, follow bool, pass Pass) (*Node, error) {
	root, err := Dup(o.Root)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	w := lookup{Origin: o, root: root, pass: pass}
	if err = w.push(path); err == nil && w.here == nil {
		w.here, err = Dup(o.Cwd)
	}
	for err == nil && len(w.pending) > 0 {
		err = w.step(follow)
	}
	if err != nil {
		w.here.Close()
		return nil, err
	}
	return w.here, nil
}

// lookup is the state of one Open.
type lookup struct {
	Origin
	root, here *Node
	pass       Pass
	pending    []string // last component first; "" only demands a directory
	trail      Trail
	links      int
}

// push puts the components of path before those that are pending.
func (w *lookup) push(path string) error {
	if path == "" {
		return unix.ENOENT
	}
	for _, name := range slices.Backward(strings.Split(path, "/")) {
		w.pending = append(w.pending, name)
	}
	if path[0] != '/' {
		return nil
	}
	root, err := Dup(w.root.FD)
	w.moveTo(root)
	w.trail = Trail{""}
	return err
}

func (w *lookup) moveTo(n *Node) {
	w.here.Close()
	w.here = n
}

func (w *lookup) step(follow bool) error {
	name := w.pending[len(w.pending)-1]
	w.pending = w.pending[:len(w.pending)-1]
	if !w.here.IsDir() {
		return unix.ENOTDIR
	}
	if name == "" {
		return nil
	}
	if err := w.pass(w.here, w.trail); err != nil {
		return err
	}
	if name == ".." && w.here.samePlace(w.root) {
		name = "."
	}
	// O_DIRECTORY is what makes an automount happen.
	next, err := openAt(w.here.FD, name, unix.O_NOFOLLOW|unix.O_DIRECTORY)
	if errors.Is(err, unix.ENOTDIR) {
		next, err = At(w.here.FD, name)
	}
	if err != nil {
		return err
	}
	if next.IsLink() && (follow || len(w.pending) > 0) {
		defer next.Close()
		return w.followLink(next, name)
	}
	w.moveTo(next)
	switch last := len(w.trail) - 1; {
	case name == ".":
	case name == ".." && last >= 0 && w.trail[last] != "" && w.trail[last] != "..":
		w.trail = w.trail[:last]
	default:
		w.trail = append(w.trail, name)
	}
	return nil
}

func (w *lookup) followLink(link *Node, name string) error {
	var fs unix.Statfs_t
	if err := unix.Fstatfs(link.FD, &fs); err != nil {
		return err
	}
	if w.links++; w.links > maxLinks || fs.Flags&stNoSymFollow != 0 {
		return unix.ELOOP
	}
	if w.isPlanted(link) {
		return errPlanted
	}
	if err := w.pass(link, append(w.trail, name)); err != nil {
		return err
	}
	onProc := fs.Type == unix.PROC_SUPER_MAGIC
	if onProc && w.here.Stat.Ino != procRootIno {
		return w.followProcessLink(name)
	}
	// In another pid namespace's proc, this fails for "self", as it should:
	// we do not know the origin's number there.
	target, err := link.Target()
	if err != nil {
		return err
	}
	if onProc && (name == "self" || name == "thread-self") {
		target = fmt.Sprint(w.PID)
	}
	return w.push(target)
}

func (w *lookup) followProcessLink(name string) error {
	if !w.ProcessLinks {
		return ErrProcessLink
	}
	next, err := openAt(w.here.FD, name, 0)
	w.moveTo(next)
	w.trail = append(w.trail, name)
	return err
}

// isPlanted is the test of fs.protected_symlinks. Unlike the kernel, we apply it
// always and to every component: a relabel that was led astray cannot be undone.
func (w *lookup) isPlanted(link *Node) bool {
	const sharedAndSticky = unix.S_ISVTX | unix.S_IWOTH
	dir := w.here.Stat
	return dir.Mode&sharedAndSticky == sharedAndSticky && link.Stat.Uid != w.UID && link.Stat.Uid != dir.Uid
}
