package archive

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"macagent/internal/astra"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/pax"
)

// maxKept bounds the attributes of directories that await their last entry.
const maxKept = 16 << 20

// extractor keeps open each directory from the top down to the member in hand.
// It reaches everything by one name from one of those and follows no link, so
// no archive can lead it outside.
type extractor struct {
	*members
	owners owners
	stack  []*directory
	kept   int

	creating creation
	waiting  []step
	pending  map[string]bool // names that a waiting step will give
	stricter int             // objects that took a higher label from what they replaced
}

// directory is one that is open.
type directory struct {
	fd     int
	name   string
	object maps.Object
	made   bool // by this extraction
	empty  bool // of all but what the archive has put there
	hasACL bool // that new entries inherit
	// after is set when it is left, since adding entries would undo it or be refused.
	after *metadata
	// top is the highest one to which its entries can be renamed, and has the holding.
	top     *directory
	holding *holding
}

const directoryFlags = unix.O_RDONLY | unix.O_DIRECTORY | unix.O_NOFOLLOW

func (x *extractor) here() *directory { return x.stack[len(x.stack)-1] }

func (x *extractor) enterTop(dir int) error {
	fd, err := openAt(dir, ".", directoryFlags, 0)
	if err == nil {
		_, err = x.push(fd, "")
	}
	if err == nil {
		err = x.mayAdd(&x.here().object)
	}
	return about("the directory", err)
}

// push takes over the descriptor.
func (x *extractor) push(fd int, name string) (*directory, error) {
	d := &directory{fd: fd, name: strings.Clone(name)}
	d.top = d
	x.stack = append(x.stack, d)
	if len(x.stack) > maxDepth+1 {
		return d, fmt.Errorf("it is more than %d directories deep", maxDepth)
	}
	var err error
	if d.object, err = x.Inspect(fd); err != nil {
		return d, err
	}
	if len(x.stack) > 1 {
		if above := x.stack[len(x.stack)-2]; d.object.SameMount(&above.object) && d.object.Key.Subvolume == above.object.Key.Subvolume {
			d.top = above.top
		}
	}
	_, err = unix.Fgetxattr(fd, defaultACL, nil)
	d.hasACL = err == nil
	return d, x.MayRead(&d.object)
}

// enter makes the named directory the present one, creating what is missing.
func (x *extractor) enter(name string) error {
	for !within(name, x.here().name) {
		if err := x.leave(); err != nil {
			return err
		}
	}
	for len(x.here().name) < len(name) {
		end := len(x.here().name) + 1
		if slash := strings.IndexByte(name[end:], '/'); slash >= 0 {
			end += slash
		} else {
			end = len(name)
		}
		implied := member{name: name[:end], Header: &pax.Header{Type: pax.Directory}}
		d, err := x.descend(&implied)
		if err != nil {
			return about(implied.name, err)
		}
		if d.made {
			d.after = &metadata{mode: 0o755, bare: true}
		}
	}
	return nil
}

// descend enters an entry of the present directory, which it creates if need be.
func (x *extractor) descend(one *member) (*directory, error) {
	if err := x.await(one.name); err != nil {
		return nil, err
	}
	parent := x.here()
	_, base := splitLast(one.name)
	fd, err := openAt(parent.fd, base, directoryFlags, 0)
	switch {
	case err == nil:
		return x.push(fd, one.name)
	case errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.ELOOP):
		return nil, errors.New("something other than a directory is in its place, and no symbolic link is followed")
	case !errors.Is(err, unix.ENOENT):
		return nil, err
	}
	label := x.labelFor(one)
	p, err := x.choosePlace(one.name, label, false)
	if err != nil {
		return nil, err
	}
	if err := unix.Mkdirat(p.dir.fd, p.name, 0o700); err != nil {
		return nil, err
	}
	if fd, err = openAt(p.dir.fd, p.name, directoryFlags, 0); err != nil {
		return nil, err
	}
	d, err := x.push(fd, one.name)
	if err == nil && !covers(d.object.Own, label) {
		err = errors.New("it did not get its label")
	}
	d.made, d.empty = true, true
	return d, cmp.Or(err, x.publish(p, parent, one.name))
}

// labelFor returns the label of a new entry of the present directory.
func (x *extractor) labelFor(one *member) labels.Label {
	d, label := x.here(), one.label
	if !one.labelled {
		label = secrecy(x.Label)
		label.Classification = label.Join(astra.Implied(d.object.Own).Classification)
	}
	// In a directory from the archive, an entry is as it was there.
	if !one.labelled || !d.made {
		label = labels.Stricter(label, given(d.object.Own, one.Type == pax.Directory))
	}
	return label
}

func (x *extractor) restoreDirectory(one *member) error {
	var err error
	if one.name == "" {
		err = x.enter("")
	} else {
		_, err = x.descend(one)
	}
	if err != nil {
		return err
	}
	d := x.here()
	// An earlier member may have made it, or named it, with another label.
	want := one.label
	if !one.labelled {
		want = secrecy(x.Label)
	}
	if err := x.raise(d, want); err != nil || one.onTheWay && !d.made {
		return err
	}
	if err := x.mayChange(&d.object); err != nil {
		return err
	}
	d.after = x.metadataOf(one)
	d.after.hadACL = d.hasACL || !d.made
	d.after.detach()
	if x.kept += d.after.size; x.kept > maxKept {
		return fmt.Errorf("it and the directories above it have more than %d MB of attributes", maxKept>>20)
	}
	return nil
}

// raise makes a directory that was there fit for the names that will be put in it.
func (x *extractor) raise(d *directory, label labels.Label) error {
	old := d.object.Own
	want := labels.Stricter(old, label)
	if want == old || d.object.Kind == maps.OneLabel && covers(old, label) {
		return nil
	}
	if d.object.Kind == maps.OneLabel {
		return x.tooLow(d, label)
	}
	err := cmp.Or(x.mayAdd(&d.object), x.mayChange(&d.object), x.MayRelabel(old, want))
	if err == nil {
		err = x.Relabel(d.fd, d.name, want, true)
	}
	if err != nil {
		return err
	}
	x.Warn(cmp.Or(d.name, "."), fmt.Sprintf("this directory was %s, and is now %s", x.Names.Format(old), x.Names.Format(want)), false)
	d.object, err = x.Inspect(d.fd)
	return err
}

func (x *extractor) tooLow(d *directory, label labels.Label) error {
	return refuse(cmp.Or(exposes(d.object.Own, label), labels.RuleIntegrity),
		"it is labelled %s, and this filesystem has one label for all of it, %s", x.Names.Format(label), x.Names.Format(d.object.Own))
}

func (x *extractor) leave() error {
	d := x.here()
	x.stack = x.stack[:len(x.stack)-1]
	released := x.release(d)
	return cmp.Or(released, x.inTurn(func(bool) error {
		if d.after != nil {
			x.kept -= d.after.size
			if now, err := x.Inspect(d.fd); err != nil || now.IsRoot {
				d.after.kept, d.after.mode = now.Mode&diskMark, d.after.mode&^diskMark
			}
			x.apply(d.after, handle{fd: d.fd}, cmp.Or(d.name, "."))
		}
		return unix.Close(d.fd)
	}))
}

// finish returns once the labels are stored.
func (x *extractor) finish() (err error) {
	for len(x.stack) > 0 {
		err = cmp.Or(err, x.leave())
	}
	if x.stricter > 0 {
		x.Warn("", fmt.Sprintf("%d of the restored files kept the higher label of what they replaced", x.stricter), false)
	}
	return cmp.Or(err, x.catchUp(), x.Flush())
}
