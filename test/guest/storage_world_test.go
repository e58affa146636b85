//go:build guest

package guest

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
)

// A world is a real tree and its plain model, in which each object holds its own label.
// Its steps change both at random.
type world struct {
	host   *Host
	random *rand.Rand
	top    string
	names  map[string]*thing
	// lastID numbers objects and names. A name is its object's id, a dot, and a number.
	lastID *int
	// note is told what may happen to an object before it does, and of each acknowledged label.
	note func(fact, []*thing)
	// unattended says that the agent is down, so a moved tree would rise only in part.
	unattended bool
	// drifts says that steps do not wait for a moved tree to rise, so integrity may differ from the model's.
	drifts bool
	// did lists the steps so far, for a failure's message.
	did []string
}

type thing struct {
	id        int
	label     labels.Label
	dir, link bool
}

type fact string

const (
	mayHaveLabel fact = "may"
	hasLabel     fact = "has"
	mayMove      fact = "moves"
)

// worldSize is the number of names above which a world only shrinks.
const worldSize = 48

var worldClasses = []labels.Classification{{}, {Level: 1, Categories: 1}, {Level: 1, Categories: 2}, {Level: 2, Categories: 3}}

func newWorld(host *Host, random *rand.Rand, top string) *world {
	return &world{
		host: host, random: random, top: top, names: map[string]*thing{top: {dir: true}},
		lastID: new(int), note: func(fact, []*thing) {},
	}
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func isWithin(path, dir string) bool { return path == dir || strings.HasPrefix(path, dir+"/") }

// pick returns a name that fits, or "".
func (w *world) pick(fits func(path string, t *thing) bool) string {
	paths := slices.Sorted(maps.Keys(w.names))
	paths = slices.DeleteFunc(paths, func(path string) bool { return !fits(path, w.names[path]) })
	if len(paths) == 0 {
		return ""
	}
	return oneOf(w.random, paths...)
}

func (w *world) below(dir string) (things []*thing) {
	for path, t := range w.names {
		if isWithin(path, dir) {
			things = append(things, t)
		}
	}
	return things
}

func (w *world) newName(dir string, t *thing) string {
	*w.lastID++
	return filepath.Join(dir, fmt.Sprintf("%d.%d", t.id, *w.lastID))
}

func worldSubject(class labels.Classification) labels.Subject {
	return labels.Subject{Label: labels.Label{Classification: class, Integrity: labels.DefaultHigh}, Privileges: labels.ReadSearch}
}

func mayWriteThing(class labels.Classification, t *thing) bool {
	return labels.Decide(worldSubject(class), t.label, labels.Write) == labels.Allowed
}

// worldActor may search anything, so that deep objects are as likely to change as shallow ones.
func worldActor(host *Host, class labels.Classification) Subject {
	return host.As(worldSubject(class).Label.String()).Priv("readsearch")
}

func (w *world) actor(class labels.Classification) Subject { return worldActor(w.host, class) }

func (w *world) do(class labels.Classification, act Action, args ...any) {
	w.host.t.Helper()
	w.did = append(w.did, fmt.Sprint(class, " ", act, " ", args))
	w.actor(class).Do(act, args...).Allowed()
}

func (w *world) writableDir(class labels.Classification, outside string) string {
	return w.pick(func(path string, t *thing) bool {
		return t.dir && mayWriteThing(class, t) && (outside == "" || !isWithin(path, outside))
	})
}

// movable returns a name that a subject of the object's classification can remove, or "".
func (w *world) movable(fits func(path string, t *thing) bool) string {
	return w.pick(func(path string, t *thing) bool {
		return path != w.top && mayWriteThing(t.label.Classification, w.names[filepath.Dir(path)]) && fits(path, t)
	})
}

// change takes one step that needs no agent, if the one that it draws is possible.
func (w *world) change() bool {
	if len(w.names) > worldSize && w.remove() {
		return true
	}
	return oneOf(w.random, w.create, w.create, w.create, w.create, w.link, w.rename, w.rename, w.rename, w.remove)()
}

func (w *world) create() bool {
	class := oneOf(w.random, worldClasses...)
	dir := w.writableDir(class, "")
	if dir == "" {
		return false
	}
	act := oneOf(w.random, createFile, createFile, storageMkdir, storageMkdir, storageSymlink, storageTmpfile)
	*w.lastID++
	t := &thing{id: *w.lastID, label: labels.Label{Classification: class}, dir: act == storageMkdir, link: act == storageSymlink}
	path := w.newName(dir, t)
	args := []any{path}
	if act == storageTmpfile {
		dir = w.writableDir(class, "")
		args = []any{dir, path}
	}
	t.label = labels.Created(class, w.names[dir].label, t.dir)
	t.label = labels.Raised(t.label, w.gain(t, dir, filepath.Dir(path), labels.Label{}), t.dir)
	w.note(mayHaveLabel, []*thing{t})
	w.do(class, act, args...)
	w.names[path] = t
	return true
}

// gain returns what an object, and all below it, gains by a new name in the directory to.
func (w *world) gain(t *thing, from, to string, replaced labels.Label) labels.Label {
	var entered labels.Label
	if from != to {
		entered = w.names[to].label
	}
	gain := labels.Gain(replaced, entered).For(t.dir)
	if has := func(t *thing) bool { return labels.Raised(t.label, gain, t.dir) == t.label }; has(t) && (!t.dir || has(w.names[from])) {
		return labels.Label{}
	}
	return gain
}

// arrive has the model gain by a move from one path to another, before the names change.
func (w *world) arrive(from, to string, replaced labels.Label) {
	gain := w.gain(w.names[from], filepath.Dir(from), filepath.Dir(to), replaced)
	for _, t := range w.below(from) {
		t.label = labels.Raised(t.label, gain, t.dir)
	}
}

func (w *world) link() bool {
	from := w.pick(func(_ string, t *thing) bool { return !t.dir })
	if from == "" {
		return false
	}
	t := w.names[from]
	dir := w.writableDir(t.label.Classification, "")
	if dir == "" {
		return false
	}
	to := w.newName(dir, t)
	w.note(mayMove, []*thing{t})
	w.arrive(from, to, labels.Label{})
	w.do(t.label.Classification, storageLink, from, to)
	w.names[to] = t
	return true
}

func (w *world) rename() bool {
	from := w.movable(func(string, *thing) bool { return true })
	if from == "" {
		return false
	}
	t := w.names[from]
	dir := w.writableDir(t.label.Classification, from)
	to := w.newName(dir, t)
	if w.unattended && t.dir && w.gain(t, filepath.Dir(from), dir, labels.Label{}) != (labels.Label{}) {
		return false
	}
	w.note(mayMove, w.below(from))
	w.arrive(from, to, labels.Label{})
	w.do(t.label.Classification, storageRename, from, to)
	maps.Copy(w.names, w.takeOut(from, to))
	return true
}

// takeOut removes a subtree from the model and returns it under another name.
func (w *world) takeOut(from, to string) map[string]*thing {
	taken := map[string]*thing{}
	for path, t := range w.names {
		if isWithin(path, from) {
			taken[to+path[len(from):]] = t
			delete(w.names, path)
		}
	}
	return taken
}

// swapOrReplace renames one object onto another. Afterwards a name no longer tells its object.
func (w *world) swapOrReplace() bool {
	a := w.movable(func(string, *thing) bool { return true })
	if a == "" {
		return false
	}
	first := w.names[a]
	b := w.movable(func(path string, t *thing) bool {
		return t != first && t.label.Classification == first.label.Classification && !isWithin(path, a) && !isWithin(a, path)
	})
	if b == "" {
		return false
	}
	swap := first.dir || w.names[b].dir || w.random.IntN(2) == 0
	if swap { // the kernel looks at this direction first
		w.arrive(b, a, first.label)
	}
	w.arrive(a, b, w.names[b].label)
	atB, atA := w.takeOut(a, b), w.takeOut(b, a)
	maps.Copy(w.names, atB)
	if swap {
		maps.Copy(w.names, atA)
		w.do(first.label.Classification, storageSwap, a, b)
	} else {
		w.do(first.label.Classification, storageRename, a, b)
	}
	return true
}

func (w *world) remove() bool {
	path := w.movable(func(path string, t *thing) bool { return !t.dir || len(w.below(path)) == 1 })
	if path == "" {
		return false
	}
	w.note(mayMove, w.below(path))
	w.do(w.names[path].label.Classification, storageRemove, path)
	delete(w.names, path)
	return true
}

// relabel sets a label on one or two objects or trees.
func (w *world) relabel() bool {
	recursive, wantDir := w.random.IntN(2) == 0, w.random.IntN(4) > 0
	label := labels.Label{
		Classification: oneOf(w.random, worldClasses...),
		Integrity:      oneOf[labels.Integrity](w.random, 0, 0, 1, labels.DefaultHigh),
		Flags:          oneOf(w.random, 0, 0, labels.CCNR, labels.CCNR, labels.CCNR|labels.IInh, labels.IInh, labels.SSI).For(wantDir),
	}
	var paths []string
	var changed []*thing
	for range oneOf(w.random, 1, 1, 1, 2) {
		path := w.pick(func(_ string, t *thing) bool { return t.dir == wantDir })
		if path == "" {
			return false
		}
		paths, changed = append(paths, path), append(changed, w.names[path])
		if recursive {
			changed = append(changed, w.below(path)...)
		}
	}
	keep := oneOf(w.random, labels.Keep{}, labels.Keep{}, labels.Keep{Classification: true}, labels.Keep{Integrity: true, Flags: labels.SSI | labels.IInh})
	if w.drifts {
		keep.Integrity, keep.Flags = false, 0
	}
	var want, lowered labels.Lowered
	for _, t := range changed {
		next := keep.Apply(t.label, label).For(t.dir)
		if labels.Lowers(t.label, next) {
			want.Count(t.label, next)
		}
		t.label = next
	}
	w.did = append(w.did, fmt.Sprintf("label set %v %v, recursive %v, keep %q", label, paths, recursive, keep))
	w.note(mayHaveLabel, changed)
	args := api.SetLabel{Label: control.Name(label.String()), Recursive: recursive, Keep: keep}
	must(w.host.t, requestChange(w.host.t.Context(), args, paths, func(news api.Progress) error {
		if news.Lowered != nil {
			lowered = *news.Lowered
		}
		return nil
	}))
	if lowered != want && !w.drifts {
		w.host.t.Errorf("it says that it lowered %+v, and the model %+v", lowered, want)
	}
	w.note(hasLabel, changed)
	return true
}
