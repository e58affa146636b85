package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"golang.org/x/sys/unix"

	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/policy"
	"macagent/internal/registry"
	"macagent/internal/resolve"
)

// target is a path entry of a policy and the object that it names.
type target struct {
	policy.Path
	found
	differing int          // objects whose label is not the entry's yet
	old, next labels.Label // of the first of them
	lowered   labels.Lowered
	nested    []*target // entries that take over inside its tree
	depth     int       // in how many changing trees it lies
	needed    bool
}

// claim says which entries decide an object's label and those below it. Objects
// are matched by identity, as one may have many paths.
type claim struct{ self, tree *target }

// plan is the difference between the path entries of a policy and the host.
type plan struct {
	*view
	targets []*target
	missing []policy.Path
	// refusesLowering makes carryOut fail instead of lowering anything.
	refusesLowering bool
	claims          map[resolve.ID]claim
	linked          map[resolve.ID]*target // which tree has a file with several names
}

// makePlan changes nothing. The plan must be closed even if there is an error.
func (v *view) makePlan(ctx context.Context, paths []policy.Path) (*plan, error) {
	p := &plan{view: v, claims: map[resolve.ID]claim{}, linked: map[resolve.ID]*target{}}
	for _, path := range paths {
		if err := cmp.Or(ctx.Err(), p.add(path)); err != nil {
			return p, path.Blame(err)
		}
	}
	for _, t := range p.targets {
		if err := p.compare(ctx, t); err != nil {
			return p, t.Blame(err)
		}
	}
	for _, t := range p.targets {
		if t.differing > 0 {
			p.include(t, 0)
		}
	}
	changes, targets := p.changes()
	return p, blame(p.deps.Registry.Check(changes), targets)
}

func (p *plan) close() {
	for _, t := range p.targets {
		t.Close()
	}
}

func (p *plan) add(path policy.Path) error {
	f, err := p.open(path.Path, false, nil)
	if path.Optional && (errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENOTDIR)) {
		p.missing = append(p.missing, path)
		return nil
	} else if err != nil {
		return err
	}
	t := &target{Path: path, found: f}
	p.targets = append(p.targets, t)
	c := p.claims[f.ID()]
	if c.self = t; t.Recursive && f.IsDir() {
		c.tree = t
	}
	p.claims[f.ID()] = c
	return nil
}

// compare counts the objects that the entry would change.
func (p *plan) compare(ctx context.Context, t *target) error {
	own := p.claims[t.ID()]
	if own.self == t {
		t.count(t.object)
	}
	if own.tree != t || t.object.Kind == maps.OneLabel {
		return nil
	}
	return resolve.Walk(t.Node, string(t.Path.Path), func(e resolve.Entry, err error) error {
		if err == nil && e.Depth > 0 {
			err = p.compareEntry(t, e)
		}
		if err != nil && !errors.Is(err, fs.SkipDir) {
			return pathError(control.Name(e.Path()), err)
		}
		return cmp.Or(err, ctx.Err())
	})
}

func (p *plan) compareEntry(t *target, e resolve.Entry) error {
	if other, claimed := p.claims[e.ID()]; claimed {
		t.nested = append(t.nested, other.self)
		if other.tree == nil {
			return nil
		}
		t.nested = append(t.nested, other.tree)
		return fs.SkipDir
	}
	object, err := p.deps.Maps.Inspect(e.FD)
	if err != nil {
		return err
	}
	if !e.IsDir() && e.Stat.Nlink > 1 {
		if other := p.linked[e.ID()]; other != nil && other.wantFor(object) != t.wantFor(object) {
			return fmt.Errorf("it has a hard link under %s, which gets another label; give the file an entry of its own", other.Path.Path)
		}
		p.linked[e.ID()] = t
	}
	t.count(object)
	return nil
}

// wantFor returns what the entry makes of one object's label.
func (t *target) wantFor(o maps.Object) labels.Label {
	want := t.Keep.Apply(o.Own, t.Label)
	if t.Recursive {
		want = want.For(o.IsDir())
	}
	return want
}

func (t *target) count(o maps.Object) {
	want := t.wantFor(o)
	if o.Own == want && !o.Unsure {
		return
	}
	if t.differing++; t.differing == 1 {
		t.old, t.next = o.Own, t.Keep.Apply(o.Own, t.Label)
	}
}

// include adds t to the changes, with the entries that have to be named so that
// the change to its tree leaves their objects alone.
func (p *plan) include(t *target, depth int) {
	if t.needed && t.depth >= depth || depth > len(p.targets) {
		return
	}
	t.needed, t.depth = true, depth
	if own := p.claims[t.ID()]; own.self != t {
		p.include(own.self, depth+1)
	}
	for _, inner := range t.nested {
		p.include(inner, depth+1)
	}
}

// changes returns what to ask of the registry, outer trees first, and the entry
// behind each change.
func (p *plan) changes() (changes []registry.Change, targets []*target) {
	targets = slices.DeleteFunc(slices.Clone(p.targets), func(t *target) bool { return !t.needed })
	slices.SortStableFunc(targets, func(a, b *target) int { return a.depth - b.depth })
	for _, t := range targets {
		change := p.change(t.Node, t.Path.Path, t.Label, t.Recursive)
		change.Keep = t.Keep
		changes = append(changes, change)
	}
	return changes, targets
}

// volatile returns the entries whose labels may be gone after a reboot.
func (p *plan) volatile() []policy.Path {
	paths := slices.Clone(p.missing)
	for _, t := range p.targets {
		if t.object.Kind != maps.Durable {
			paths = append(paths, t.Path)
		}
	}
	return paths
}

// blame points an error of the registry at the entry that caused it.
func blame(err error, targets []*target) error {
	if failed, ok := errors.AsType[*registry.Error](err); ok {
		return targets[failed.Index].Blame(failed.Err)
	}
	return err
}
