package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"macagent/internal/maps"
)

// The scenes have a filesystem of their own. Each top directory has the same
// shape and a name of the same length, so that only the labels differ.
const (
	stage       = "/big"
	filesPerDir = 1000
	// relabelInterval is that of the scenes with labels.
	relabelInterval = 100 * time.Millisecond
)

// A scene is real work for the classified subject: passes over many cached files.
type scene struct {
	name, title string
	top         string
	files       int
	operations  []string
	// labels are given to another filesystem meanwhile, in turn.
	labels []string
}

var (
	lookups   = []string{"stat", "open"}
	withReads = []string{"stat", "open", "read"}
	scenes    = []scene{
		{"equal", "equal labels, 1,000 files", "work", filesPerDir, withReads, nil},
		{"down", "reading down", "down", filesPerDir, withReads, nil},
		{"ccnr", "through a ccnr directory", "ccnr", filesPerDir, withReads, nil},
		{"container", "in a container's overlay", "root", filesPerDir, withReads, nil},
		{"relabel", "relabels elsewhere", "work", filesPerDir, withReads, []string{"1", "2"}},
		{"commands", "the same commands, changing nothing", "work", filesPerDir, withReads, []string{"2"}},
		{"sweep", "sweep of 200,000", "work", 200_000, lookups, nil},
		{"million", "sweep of 1,000,000", "work", 1_000_000, lookups, nil},
	}
)

// pattern is for the worker, which fills in the numbers of a directory and a file.
func (s scene) pattern() string { return stage + "/" + s.top + "/a/%03d/file%03d" }

// setStage leaves the directories of "work" empty: the worker fills them, as far as a scene needs.
// A journal and checksums would only make that slower.
func setStage(label func() error) error {
	err := shell(`mkdir -p /big /tmp/other; mount -t tmpfs none /tmp/other; modprobe overlay
		truncate -s 512M /tmp/big; mkfs.ext4 -q -O ^has_journal,^metadata_csum -b 4096 -N 1100000 -E lazy_itable_init=0 /tmp/big
		mount -o loop /tmp/big /big; cd /big; mkdir root upper scratch
		mkdir -p down/a/000 ccnr/a/000 image/a/000 work/a; cd work/a; mkdir $(seq -w 0 999)`)
	for _, top := range []string{"down", "ccnr", "image", "work"} {
		for i := 0; i < filesPerDir && err == nil; i++ {
			err = os.WriteFile(fmt.Sprintf(scene{top: top}.pattern(), 0, i), []byte("x"), 0o644)
		}
	}
	if err != nil {
		return err
	}
	return label()
}

const mountOverlay = "mount -t overlay none /big/root -o lowerdir=/big/image,upperdir=/big/upper,workdir=/big/scratch"

// labelStageForSELinux has no flag for "ccnr", so that scene is one of equal labels.
func labelStageForSELinux() error {
	return errors.Join(labelTreeForSELinux(stage+"/work", "s2:c0"), labelTreeForSELinux(stage+"/ccnr", "s2:c0"),
		labelTreeForSELinux(stage+"/down", "s1:c0"), shell(mountOverlay+",context=u:object_r:file_t:s2:c0"))
}

// labelStage tells the programs of the container's layer as the agent would, since this guest has no engine.
func labelStage() error {
	var upper unix.Stat_t
	statErr := unix.Stat(stage+"/upper", &upper)
	err := shell(`cd /big; macagent label set -R ` + classifiedLabel + ` work ccnr upper scratch
		macagent label set -R 1:0:0x1 down; macagent label set 3:0:0x1:ccnr ccnr; ` + mountOverlay)
	if err := errors.Join(statErr, err); err != nil {
		return err
	}
	return withMaps(func(m *maps.Maps) error {
		var places []maps.Place
		err := m.EachRecord(func(record maps.Record) {
			if record.Key.Ino == upper.Ino {
				places = append(places, maps.Place{Kind: maps.ContainerRoot, Directory: record.Key, Label: record.Label})
			}
		})
		defer m.Invalidate()
		return errors.Join(err, m.SetContainerPlaces(places), m.SetEngines(maps.Engines{Places: true}))
	})
}

func (o options) measureScenes(w *worker, col column, hooks int) error {
	chosen := slices.DeleteFunc(slices.Clone(scenes), func(s scene) bool {
		return !selected(o.caches, s.name) || s.labels != nil && col.launcher != asClassified
	})
	if col.labelStage == nil || len(chosen) == 0 {
		return nil
	}
	if err := setStage(col.labelStage); err != nil {
		return err
	}
	for _, s := range chosen {
		if _, err := w.ask("touch", 1, s.files, s.files, s.pattern()); err != nil {
			return err
		}
		for _, operation := range s.operations {
			if !selected(o.workloads, operation) {
				continue
			}
			costs, err := s.measure(w, operation)
			if err == nil {
				err = publish(result{figure{col.name, operation, s.name}, costs, hooks})
			}
			if err != nil {
				return err
			}
		}
	}
	return shell("umount /big/root /big; rm /tmp/big")
}

// measure takes one sample of a sweep, which is long enough to hold everything.
func (s scene) measure(w *worker, operation string) ([]float64, error) {
	if s.files > filesPerDir {
		return w.ask(operation, 1, s.files, s.files, s.pattern())
	}
	passes := 5
	ctx, stop := context.WithCancel(context.Background())
	relabelled := make(chan error, 1)
	if s.labels != nil {
		// Each batch outlasts several relabels.
		passes = map[string]int{"stat": 30, "open": 25, "read": 120}[operation]
		go func() { relabelled <- relabelUntil(ctx, s.labels) }()
	} else {
		relabelled <- nil
	}
	costs, err := w.ask(operation, 1+samples, passes*s.files*w.scale, s.files, s.pattern())
	stop()
	if err := errors.Join(err, <-relabelled); err != nil {
		return nil, err
	}
	return costs[1:], nil
}

// relabelUntil fails if it cannot keep to its rate.
func relabelUntil(ctx context.Context, labels []string) error {
	ticker := time.NewTicker(relabelInterval)
	defer ticker.Stop()
	for began, count := time.Now(), 1; ; count++ {
		if out, err := exec.Command("macagent", "label", "set", "-R", labels[count%len(labels)], "/tmp/other").CombinedOutput(); err != nil {
			return fmt.Errorf("relabel: %w: %s", err, out)
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			if due := int(time.Since(began) / relabelInterval); count < due-1 {
				return fmt.Errorf("only %d relabels were made in the time for %d", count, due)
			}
			return nil
		}
	}
}
