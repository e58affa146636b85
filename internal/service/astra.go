package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/astra"
	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/policy"
	"macagent/internal/registry"
	"macagent/internal/resolve"
)

// importer plans a change wherever a label is not the one that the change for
// the directory above would give, so a uniform tree takes one.
type importer struct {
	*view
	reporter
	api.Import
	remarks   astra.Remarks
	forgeable bool

	held    nodes
	changes []registry.Change
	tallies []tally            // one for each change
	linked  map[resolve.ID]int // the change for a file with several names
	seen    int
	found   int // attributes
	kept    int // labels that are above their attributes
}

// tally counts the objects that a change will relabel.
type tally struct {
	differing int
	old       labels.Label // of the first
}

func (s *Service) importAstra(ctx context.Context, c Caller, call *control.Call) error {
	if err := c.need(labels.Chmac); err != nil {
		return s.audit(c, event.Event{Action: event.LabelChanged, Recursive: true}, cannot(err, "import labels"))
	}
	v, err := s.viewOf(c, call)
	if err != nil {
		return err
	}
	m := &importer{view: v, reporter: reporter{ctx: ctx, call: call}, linked: map[resolve.ID]int{}, forgeable: astra.Forgeable()}
	defer m.held.close()
	if err := call.Args(&m.Import); err != nil {
		return err
	}
	paths, err := control.ReadInput[control.Name](call, maxPathInput)
	if err != nil {
		return err
	}
	for _, path := range paths {
		if err = c.user.Do(func() error { return m.plan(path) }); err != nil {
			err = cannot(err, "import the labels of %s", path)
			break
		}
	}
	if err == nil {
		err = m.carryOut()
	}
	if err != nil && !m.Check && len(paths) > 0 {
		return s.audit(c, event.Event{Action: event.LabelChanged, Path: string(paths[0]), Recursive: true}, err)
	}
	return err
}

func (m *importer) plan(path control.Name) error {
	top, err := m.open(path, false, nil)
	if err != nil {
		return err
	}
	defer top.Close()
	if top.IsLink() {
		return errors.New("it is a symbolic link; for a directory that it leads to, add a slash")
	}
	above, before := []int{-1}, m.found // the change that reaches each depth
	err = resolve.Walk(top.Node, string(path), func(e resolve.Entry, err error) error {
		if err == nil {
			var index int
			index, err = m.visit(e, above[e.Depth])
			above = append(above[:e.Depth+1], index)
		}
		if err != nil {
			return pathError(control.Name(e.Path()), err)
		}
		m.seen++
		return m.Advance(m.seen)
	})
	if err == nil && m.found == before {
		return fmt.Errorf("nothing there has %s; tar restores it only with --xattrs --xattrs-include='security.*'", astra.Attribute)
	}
	return err
}

// visit returns the index of the change that labels the entry.
func (m *importer) visit(e resolve.Entry, index int) (int, error) {
	f, err := m.inspect(e.Node)
	if err != nil {
		return 0, err
	}
	var directory labels.Label
	if index >= 0 {
		directory = m.changes[index].Label
	}
	own := f.object.Own
	want, labelled := m.read(e)
	if !labelled {
		want = astra.Implied(directory)
	}
	if both := labels.Stricter(want, own); both != want && (!labelled || !m.Trust) {
		if want = both; labelled {
			m.kept++
		}
	}
	shared := !labelled && !e.IsDir() && e.Stat.Nlink > 1
	if earlier, met := m.linked[e.ID()]; met {
		m.changes[earlier].Label = labels.Stricter(m.changes[earlier].Label, want)
		index = earlier
	} else if index < 0 || shared || want != directory.For(e.IsDir()) {
		if index = len(m.changes); shared {
			m.linked[e.ID()] = index
		}
		if err := m.add(e, want); err != nil {
			return 0, err
		}
	}
	if t := &m.tallies[index]; want != own {
		if t.differing++; t.differing == 1 {
			t.old = own
		}
		err = m.mayRelabel(m.caller, own, want)
	}
	return index, err
}

// read returns the label in an entry's attribute, and reports one that is refused.
func (m *importer) read(e resolve.Entry) (_ labels.Label, labelled bool) {
	var buffer [1024]byte
	size, err := unix.Getxattr(fmt.Sprint("/proc/self/fd/", e.FD), astra.Attribute, buffer[:])
	if errors.Is(err, unix.ENODATA) || errors.Is(err, unix.ENOTSUP) {
		return labels.Label{}, false
	}
	m.found++
	label, leftOut, bad := astra.Decode(buffer[:max(size, 0)], e.IsDir(), m.Names().High())
	if err = cmp.Or(cannot(err, "read %s", astra.Attribute), bad); err != nil {
		m.Warn(e.Path(), err.Error(), true)
		return labels.Label{}, false
	}
	for _, remark := range m.remarks.About(label, leftOut) {
		m.Warn(e.Path(), remark, false)
	}
	if label.Flags&labels.EHole != 0 && m.forgeable && !m.Trust {
		label.Flags &^= labels.EHole
		m.Warn(e.Path(), "ehole is left out, since it opens the file to every label; if Astra set it, add --trust", false)
	}
	return label, true
}

func (m *importer) add(e resolve.Entry, label labels.Label) error {
	n, err := resolve.Dup(e.FD)
	if err != nil {
		return err
	}
	change := m.change(n, control.Name(e.Path()), label, e.IsDir())
	change.Authorize = func(old, next labels.Label) error {
		if !m.Trust && labels.Lowers(old, next) {
			return errors.New("the tree has changed since it was read, and a label would fall: run the command again")
		}
		return m.mayRelabel(m.caller, old, next)
	}
	m.held, m.changes, m.tallies = append(m.held, n), append(m.changes, change), append(m.tallies, tally{})
	return nil
}

func (m *importer) carryOut() error {
	if m.failures > 0 {
		return fmt.Errorf("nothing was labelled, because of the attributes named above (%d in all)", m.failures)
	}
	if m.forgeable && !m.Trust {
		m.Warn("", "on this kernel any user can set "+astra.Attribute+" while macagent is not loaded; "+
			"if the tree was open to users then, check its labels", false)
	}
	if m.kept > 0 {
		m.Warn("", fmt.Sprintf("objects that keep a label above their attribute: %d; --trust would lower them", m.kept), false)
	}
	var results []registry.Result
	err := m.deps.Registry.Check(m.changes)
	if err == nil && !m.Check {
		results, err = m.commit(m.ctx, m.changes, m.call)
	}
	if err != nil {
		return err
	}
	for i, t := range m.tallies {
		if t.differing == 0 {
			continue
		}
		change := m.changes[i]
		if !m.Check {
			m.auditChange(m.caller, change, results[i])
		}
		m.tell(api.Notice{Progress: api.Progress{Difference: &policy.Difference{
			Kind: "path", Name: control.Name(change.Path), Objects: t.differing,
			Old: m.Names().Format(t.old), New: m.Names().Format(change.Label),
		}}})
	}
	m.warnOfLowering(m.call, sumLowered(results), "without --trust, none would have been")
	return nil
}
