package archive

import (
	"cmp"
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

// maxWaiting is how many steps share one write of the database.
const maxWaiting = 2048

// holding is a directory in which objects wait for their labels to be stored.
//
// The kernel labels each object as it is created, but a power cut can lose that
// and leave it with its directory's label. So one that is above its directory is
// made in here, where all is at least as high, and renamed afterwards.
type holding struct {
	directory
	base    string
	entries int
}

// place is where an object is created.
type place struct {
	dir   *directory
	name  string
	final bool // it needs no renaming
	held  bool
}

// creation is what the kernel was last told of new objects.
type creation struct {
	label          labels.Label
	recorded, told bool
}

// step is work that must follow the renames before it. stored says whether the
// labels of what is held have been stored.
type step func(stored bool) error

// choosePlace prepares for the creation of an entry of the present directory.
// One that replaces another gets the name only when it is whole.
func (x *extractor) choosePlace(name string, label labels.Label, replacing bool) (place, error) {
	d := x.here()
	if err := x.mayAdd(&d.object); err != nil {
		return place{}, err
	}
	if label.Integrity != labels.Low || label.Flags != 0 {
		if err := x.MayRelabel(given(d.object.Own, label.Flags&labels.IInh != 0), label); err != nil {
			return place{}, err
		}
	}
	p := place{dir: d, final: !replacing}
	switch _, p.name = splitLast(name); {
	case covers(d.object.Own, label) || d.object.Kind == maps.Memory:
		if replacing {
			p.name = temporaryName()
		}
	case d.object.Kind == maps.OneLabel:
		return p, x.tooLow(d, label)
	default:
		h, err := x.holdingFor(d.top, label)
		if err != nil {
			return p, err
		}
		h.entries++
		p = place{dir: &h.directory, name: strconv.Itoa(h.entries), held: true}
	}
	return p, x.createAs(label, p.held)
}

func (x *extractor) createAs(label labels.Label, recorded bool) error {
	want := creation{label, recorded, true}
	if want == x.creating {
		return nil
	}
	if err := x.CreateAs(label, recorded); err != nil {
		return err
	}
	x.creating = want
	return nil
}

func (x *extractor) holdingFor(top *directory, label labels.Label) (*holding, error) {
	label.Flags &= labels.SSI
	if old := top.holding; old != nil {
		if covers(old.object.Own, label) {
			return old, nil
		}
		label = labels.Stricter(label, old.object.Own)
	}
	if err := cmp.Or(x.release(top), x.createAs(label, true)); err != nil {
		return nil, err
	}
	h := &holding{base: temporaryName(), directory: directory{hasACL: top.hasACL}}
	err := unix.Mkdirat(top.fd, h.base, 0o700)
	if err != nil {
		return nil, err
	}
	if h.fd, err = openAt(top.fd, h.base, directoryFlags, 0); err != nil {
		return nil, err
	}
	top.holding = h
	if h.object, err = x.Inspect(h.fd); err == nil && h.object.Own != label {
		err = errors.New("a temporary directory did not get its label")
	}
	return h, cmp.Or(err, x.Flush())
}

// release empties and removes a directory's holding, if it has one.
func (x *extractor) release(top *directory) error {
	h := top.holding
	if h == nil {
		return nil
	}
	top.holding = nil
	return cmp.Or(x.catchUp(), unix.Close(h.fd), about(h.base, unix.Unlinkat(top.fd, h.base, unix.AT_REMOVEDIR)))
}

// publish gives an object its name in the directory, now or in its turn.
func (x *extractor) publish(p place, d *directory, name string) error {
	if p.final {
		return nil
	}
	rename := func(stored bool) error {
		_, base := splitLast(name)
		var err error
		if stored {
			err = unix.Renameat(p.dir.fd, p.name, d.fd, base)
		}
		// Between two names of one file, rename does nothing.
		_ = unix.Unlinkat(p.dir.fd, p.name, 0)
		return err
	}
	if !p.held {
		return rename(true)
	}
	name = strings.Clone(name) // or it would keep all of its header in memory
	x.pending[name] = true
	x.kept += len(name)
	return x.enqueue(func(stored bool) error {
		x.kept -= len(name)
		return about(name, rename(stored))
	})
}

// inTurn takes a step after any that are waiting.
func (x *extractor) inTurn(s step) error {
	if len(x.waiting) == 0 {
		return s(true)
	}
	return x.enqueue(s)
}

func (x *extractor) enqueue(s step) error {
	if x.waiting = append(x.waiting, s); len(x.waiting) < maxWaiting && x.kept < maxKept/2 {
		return nil
	}
	return x.catchUp()
}

// await sees to it that a name is not still to be given.
func (x *extractor) await(name string) error {
	if len(x.pending) == 0 || !x.pending[name] {
		return nil
	}
	return x.catchUp()
}

func (x *extractor) catchUp() error {
	if len(x.waiting) == 0 {
		return nil
	}
	err := x.Flush()
	stored := err == nil
	for _, s := range x.waiting {
		err = cmp.Or(err, s(stored))
	}
	x.waiting = nil
	clear(x.pending)
	return err
}
