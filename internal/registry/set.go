package registry

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

// maxPasses limits how often a tree is walked when files keep moving in it.
const maxPasses = 4

// Change asks for an object to be given a label.
type Change struct {
	FD    int    // of the object; O_PATH will do
	Path  string // for messages
	Label labels.Label
	// Keep is what each object retains of its old label.
	Keep labels.Keep
	// AtLeast only adds the integrity and flags of Label to each object's own.
	AtLeast bool
	// Recursive takes in everything below, following no symlink and crossing
	// no mount. Each object gets those of the flags that fit it.
	Recursive bool
	// Authorize, if set, is asked about each distinct change of label before
	// any is made.
	Authorize func(old, next labels.Label) error
	// Lowering, if set, is asked about each object that would be lowered, before
	// any is changed. below is its path from the object named.
	Lowering func(below string, old, next labels.Label) error
	// Progress, if set, is told now and then how many objects have been seen.
	Progress func(seen int)
}

// Result is what a Change did.
type Result struct {
	Old, New labels.Label // of the object named
	Objects  int          // how many the change covered
	Changed  int          // how many of them got another label
	Lowered  labels.Lowered
}

// Error is the failure of one of several changes.
type Error struct {
	Index int
	Path  string
	Err   error
}

func (e *Error) Error() string { return fmt.Sprintf("cannot label %q: %v", e.Path, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

// SetMany makes all the changes, durably, or refuses them all. Where they overlap, the one
// that names the deeper object wins, and the later of two that name the same.
// At every instant each object has its old label or its new one. An error that
// belongs to one change is an *Error. When it returns, the disks that can be
// written carry the labels.
func (r *Registry) SetMany(ctx context.Context, changes []Change) ([]Result, error) {
	if err := r.awaitRequests(ctx); err != nil {
		return nil, err
	}
	filesystems, unmarked := r.filesystemsOf(changes)
	if unmarked { // it may have lost only its mark, and then has labels that must not be replaced
		r.survey(ctx, round{only: filesystems})
	}
	results, err := r.setMany(ctx, changes)
	if filesystems != nil {
		r.survey(context.WithoutCancel(ctx), round{write: true, only: filesystems})
	}
	return results, err
}

// filesystemsOf returns the disks that the changes are on.
func (r *Registry) filesystemsOf(changes []Change) (ids []maps.FilesystemID, unmarked bool) {
	for _, change := range changes {
		object, err := r.maps.Inspect(change.FD)
		if id := object.Key.Fs; err == nil && object.Key.IsDurable() && !object.Key.IsWhole() && !slices.Contains(ids, id) {
			top, err := r.maps.InspectTop(change.FD)
			ids, unmarked = append(ids, id), unmarked || err != nil || top.Mode&unix.S_ISUID == 0
		}
	}
	return ids, unmarked
}

func (r *Registry) setMany(ctx context.Context, changes []Change) (results []Result, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil, errClosed
	}
	r.relabelling.Store(true)
	defer r.relabelling.Store(false)
	targets, err := r.inspect(changes)
	if err != nil {
		return nil, err
	}
	var all, alone []maps.Object
	var trees []relabel
	for _, t := range targets {
		results = append(results, Result{Old: t.object.Label, New: t.shown()})
		all = append(all, t.object)
		if t.object.IsDir() {
			trees = append(trees, relabel{Path: []byte(t.Path), Recursive: t.Recursive})
			if !t.Recursive {
				alone = append(alone, t.object)
			}
		}
	}
	applied := false
	if len(trees) > 0 {
		end, markErr := r.markUnfinished(trees)
		if markErr != nil {
			return nil, markErr
		}
		defer func() { err = errors.Join(err, end(err == nil, applied)) }()
	}
	r.maps.Watch(all, alone)
	defer r.maps.Watch(nil, nil)

	for pass := 1; ; pass++ {
		again, err := r.pass(ctx, changes, results, &applied)
		if err != nil || !again {
			return results, err
		}
		// Labels have changed, so the rest is done even if the caller has gone.
		ctx = context.WithoutCancel(ctx)
		if pass == maxPasses {
			return nil, errors.New("files kept moving into the tree while it was relabelled, and some may have kept their label: run it again")
		}
	}
}

func (r *Registry) inspect(changes []Change) ([]*target, error) {
	targets := make([]*target, len(changes))
	for i, change := range changes {
		object, err := r.maps.Inspect(change.FD)
		t := &target{Change: change, object: object, want: change.wantFor(&object), asked: map[[2]labels.Label]bool{}}
		if err == nil {
			err = t.check()
		}
		if err != nil {
			return nil, &Error{Index: i, Path: change.Path, Err: err}
		}
		targets[i] = t
	}
	return targets, nil
}

// pass plans and applies the changes once. An object that was moved meanwhile
// has kept its old label, so then a tree has to be walked again. It sets applied
// once the database has changed.
func (r *Registry) pass(ctx context.Context, changes []Change, results []Result, applied *bool) (again bool, err error) {
	moves := r.maps.WatchedMoves()
	targets, err := r.inspect(changes)
	if err != nil {
		return false, err
	}
	p, err := r.plan(ctx, targets)
	if err != nil {
		return false, err
	}
	for i, t := range targets {
		results[i].Objects = t.objects
		results[i].Changed += t.changed
		results[i].Lowered.Add(t.lowered)
	}
	if err := r.apply(p, targets, applied); err != nil {
		return false, err
	}
	if r.maps.WatchedMoves() == moves {
		return false, r.prune(p, moves)
	}
	hasTree := slices.ContainsFunc(targets, func(t *target) bool { return t.Recursive && t.object.IsDir() })
	return hasTree && p.relabels > 0, nil
}

func (r *Registry) plan(ctx context.Context, targets []*target) (*plan, error) {
	p := &plan{
		maps:    r.maps,
		targets: map[maps.Key]*target{},
		linked:  map[maps.Key]bool{},
		since:   map[maps.FilesystemID]uint64{},
	}
	directories := 0
	for _, t := range targets {
		if t.object.IsDir() {
			directories++
		}
		p.targets[t.object.Key] = t
	}
	// Trees go first, since they decide for the entries of the directories in them.
	for _, recursive := range []bool{true, false} {
		for i, t := range targets {
			if t.Recursive != recursive {
				continue
			}
			last := p.targets[t.object.Key] == t
			var err error
			if last {
				err = p.setTarget(t, directories == 0 || len(targets) == 1)
			}
			switch {
			case err != nil || !t.object.IsDir() || t.object.Kind == maps.OneLabel:
			case recursive && (last || !p.targets[t.object.Key].Recursive):
				// "The tree, but its top otherwise" is two changes that name one object.
				top := p.targets[t.object.Key]
				top.covered = true
				err = p.setEntries(ctx, t, t.FD, &t.object, top.want)
			case last && !t.covered && t.want != t.object.Own:
				err = p.keepEntries(ctx, t)
			}
			if err != nil {
				return nil, &Error{Index: i, Path: t.Path, Err: err}
			}
		}
	}
	p.edits.finish()
	return p, nil
}
