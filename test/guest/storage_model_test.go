//go:build guest

package guest

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"macagent/internal/labels"
)

func TestRandomHistoriesMatchAPerObjectModel(t *testing.T) {
	host := enforcingHost(t)
	for seed, v := range host.volumes("ext4", "xfs", "btrfs", "tmpfs") {
		host.Run(v.fsType, func(_ *testing.T, host *Host) {
			// A restart takes seconds, so only one history has one.
			history{volume: v, seed: uint64(seed), steps: 40, restarts: v.fsType == "xfs"}.play(host)
		})
	}
}

// history is a seeded run of random steps on one filesystem.
type history struct {
	volume
	seed  uint64
	steps int
	// restarts stops or kills the agent every restartEvery steps, and reloads has the
	// third of those unload the programs too, so that only the database is left.
	restarts, reloads bool
}

const restartEvery = 150

func (h history) play(host *Host) {
	w := newWorld(host, rand.New(rand.NewPCG(h.seed, 0)), h.dir+"/top")
	host.mkdir(w.top)
	defer func() {
		if host.t.Failed() {
			host.t.Logf("seed %d ended with:\n%s", h.seed, strings.Join(w.did[max(0, len(w.did)-40):], "\n"))
		}
	}()
	evict := func() bool {
		w.did = append(w.did, "evict")
		host.EvictInodes()
		return true
	}
	remount := func() bool {
		w.did = append(w.did, "remount")
		h.forget(host)
		return true
	}
	for step := range h.steps {
		for !w.step(evict, remount) {
		}
		if h.restarts && step%restartEvery == 30 {
			w.restart(h.reloads && step/restartEvery == 2)
		}
		w.compare()
	}
	w.did = append(w.did, "archive, extract")
	copied := w.restoreIn(host.mkdir(h.dir + "/copy"))
	copied.compare()
	if h.fsType != "tmpfs" {
		w.did = append(w.did, "new UUID, adopt")
		h.estrange(host)
		host.Macagent("adopt", h.dir).Succeeds()
		w.compare()
		copied.compare()
	}
}

// restoreIn takes the tree through an archive, and returns the world of the copy.
func (w *world) restoreIn(dir string) *world {
	file, top := w.host.Path("tar"), filepath.Base(w.top)
	w.host.Macagent("archive", "create", file, "-C", filepath.Dir(w.top), top).Succeeds()
	w.host.Macagent("archive", "extract", file, "--to", dir).Succeeds()
	copied := newWorld(w.host, w.random, filepath.Join(dir, top))
	for path, thing := range w.names {
		copied.names[copied.top+path[len(w.top):]] = thing
	}
	return copied
}

func (w *world) step(evict, remount func() bool) bool {
	switch n := w.random.IntN(100); {
	case n < 2:
		return remount()
	case n < 5:
		return evict()
	case n < 13:
		return w.swapOrReplace()
	case n < 35:
		return w.relabel()
	}
	return w.change()
}

// restart takes the agent away, changes the tree without it, and brings it back.
func (w *world) restart(reload bool) {
	for _, class := range worldClasses { // none can be started without the agent
		w.actor(class).List(w.top).Allowed()
	}
	kill := w.random.IntN(2) == 0
	w.did = append(w.did, fmt.Sprintf("restart: kill %v, reload %v", kill, reload))
	if kill {
		w.host.KillAgent()
	} else {
		w.host.StopAgent()
	}
	w.unattended = true
	for range 10 {
		w.change()
		w.probe()
	}
	w.unattended = false
	w.host.StartAgent()
	if reload {
		w.host.Unload()
		w.host.StartAgent()
	}
}

// compare checks every label that the agent reports, and one that the kernel enforces.
func (w *world) compare() {
	t := w.host.t
	t.Helper()
	w.probe()
	var found map[string]labels.Label
	waitFor(patience, func() bool { // for the agent to raise the rest of a moved tree
		found = w.host.TreeLabels(w.top)
		return maps.EqualFunc(found, w.names, func(label labels.Label, t *thing) bool { return label == t.label })
	})
	for path, thing := range w.names {
		if label, ok := found[path]; !ok || label != thing.label {
			t.Errorf("%s is labelled %v (listed: %v), and the model says %v", path, label, ok, thing.label)
		}
	}
	if t.Failed() || len(found) != len(w.names) {
		t.Fatalf("the tree has %d names, and the model %d", len(found), len(w.names))
	}
}

func (w *world) probe() {
	w.host.t.Helper()
	path := w.pick(func(_ string, t *thing) bool { return !t.link })
	for _, subject := range []labels.Classification{oneOf(w.random, worldClasses...), w.names[path].label.Classification} {
		if outcome := w.actor(subject).Do(storageMayWrite, path); mayWriteThing(subject, w.names[path]) {
			outcome.Allowed()
		} else {
			outcome.Refused()
		}
	}
}
