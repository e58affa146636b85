//go:build guest && driven

package guest

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// layers are one round's two overlays. Everything in them is at level 1: in "each" by a label
// on every file, and in "top" by one on the lower directory.
type layers struct {
	host *Host
	dir  string
	// writer is started while the agent runs.
	writer *Worker
	used   int
}

const filesInLayer = 16

var layerKinds = []string{"each", "top"}

func layersOf(host *Host, round int) *layers {
	fsType := []string{"ext4", "xfs", "btrfs"}[round%3]
	return &layers{host: host, dir: fmt.Sprintf("/mnt/%s/layers%d", fsType, round)}
}

func (l *layers) mount() *layers {
	labelled := []string{l.dir + "/top/lower"}
	for _, kind := range layerKinds {
		dir := l.dir + "/" + kind
		for i := range filesInLayer {
			file := l.host.WriteFile(fmt.Sprint(dir, "/lower/", i), contents)
			if kind == "each" {
				labelled = append(labelled, file)
			}
		}
		options := fmt.Sprintf("lowerdir=%s/lower,upperdir=%s,workdir=%s", dir, l.host.mkdir(dir+"/upper"), l.host.mkdir(dir+"/work"))
		must(l.host.t, unix.Mount("overlay", l.host.mkdir("/mnt/"+kind), "overlay", 0, options))
	}
	l.host.LabelTree("1", labelled...)
	l.writer = l.host.As("1").Start()
	return l
}

// change adds a file to an upper layer, and puts the filesystem ahead of the database.
func (l *layers) change(random *rand.Rand, agentRuns bool) {
	l.used++
	name := fmt.Sprint(l.used % filesInLayer)
	var outcome *Outcome
	if kind := oneOf(random, layerKinds...); kind == "top" && random.IntN(2) == 0 {
		outcome = l.writer.Do(createFile, "/mnt/top/new"+name)
	} else {
		outcome = l.writer.Do(appendToFile, filepath.Join("/mnt", kind, name))
	}
	if agentRuns || outcome.Errno != unix.EAGAIN {
		outcome.Allowed()
	}
	l.host.syncFilesystem(l.dir)
}

func (l *layers) checkAfterCut() {
	copied := 0
	for _, kind := range layerKinds {
		upper := l.dir + "/" + kind + "/upper"
		for path, label := range l.host.TreeLabels(upper) {
			if path == upper {
				continue
			}
			if copied++; label.Level != 1 {
				l.host.t.Errorf("%s came back as %v", path, label)
			}
		}
	}
	fmt.Println("copied", copied)
}
