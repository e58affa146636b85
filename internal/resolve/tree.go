package resolve

import (
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"
)

// heldDepth is how many levels of a walk keep their descriptor. Deeper ones
// give it up and find their way back through "..".
const heldDepth = 32

var errMoved = errors.New("a directory was moved while it was being read")

// Entry is an object that a walk has come to. It is valid during the visit.
type Entry struct {
	*Node
	Depth int
	path  []byte
}

// Path returns the name of the top followed by the way down to the entry.
func (e Entry) Path() string { return string(e.path) }

// Visit is called for each entry, with a nil error. It may return [fs.SkipDir]
// to leave out what is below. It is called with an error, and an entry that has
// only a path, for what cannot be opened or listed.
type Visit func(e Entry, err error) error

// Walk visits top, which is called path, and all below it in byte order. It
// follows no link and leaves out whatever is mounted in the tree.
func Walk(top *Node, path string, visit Visit) error {
	w := walker{visit: visit, mount: top.Stat.Mnt_id, path: []byte(path)}
	return w.walk(top, 0, func() {})
}

type walker struct {
	visit Visit
	mount uint64
	path  []byte
}

// walk calls descending when it no longer needs the directory that n is in.
func (w *walker) walk(n *Node, depth int, descending func()) error {
	err := w.visit(Entry{n, depth, w.path}, nil)
	if errors.Is(err, fs.SkipDir) {
		return nil
	}
	if err != nil || !n.IsDir() {
		return err
	}
	names, err := n.Names()
	if err != nil {
		return w.fail(err)
	}
	descending()
	length := len(w.path)
	for _, name := range names {
		if w.path = w.path[:length]; length > 0 && w.path[length-1] != '/' {
			w.path = append(w.path, '/')
		}
		w.path = append(w.path, name...)
		if err := w.child(n, name, depth); err != nil {
			return err
		}
	}
	return nil
}

func (w *walker) child(dir *Node, name string, depth int) error {
	n, err := At(dir.FD, name)
	if err != nil {
		return w.fail(err)
	}
	defer n.Close()
	if n.Stat.Mnt_id != w.mount {
		return nil
	}
	if depth < heldDepth {
		return w.walk(n, depth+1, func() {})
	}
	if err := w.walk(n, depth+1, dir.Close); err != nil || dir.FD >= 0 {
		return err
	}
	back, err := At(n.FD, "..")
	if err != nil {
		return err
	}
	if !back.samePlace(dir) {
		back.Close()
		return errMoved
	}
	dir.FD = back.FD
	return nil
}

func (w *walker) fail(err error) error {
	if errors.Is(err, unix.ENOENT) {
		return nil // removed since it was listed
	}
	return w.visit(Entry{path: w.path}, err)
}
