package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"time"
)

// resultMarker starts each line that the guest means for the host.
const resultMarker = "result "

// settling lets the agent finish writing labels to the disk. An idle guest's clock leaps ahead.
const settling = 15 * time.Second

// measureSystem runs in the guest, and prints a result for each figure.
func (o options) measureSystem(name string) error {
	if os.Getenv("MACAGENT_GUEST") == "" {
		return errors.New("-guest loads security modules, so it runs only in a test guest")
	}
	index := slices.IndexFunc(systems, func(s system) bool { return s.name == name })
	if index < 0 {
		return fmt.Errorf("unknown system %q", name)
	}
	sys := systems[index]
	if err := errors.Join(seedRandom(), makeDisk()); err != nil {
		return err
	}
	hooks := 0
	if sys.start != nil {
		var err error
		if hooks, err = sys.start(); err != nil {
			return err
		}
	}
	if err := makeFiles(); err != nil {
		return err
	}
	for i, col := range sys.columns {
		if !slices.ContainsFunc(sys.columns[i:], o.wantsColumn) {
			break
		}
		if col.setUp != nil {
			if err := col.setUp(); err != nil {
				return err
			}
		}
		if !o.wantsColumn(col) {
			continue
		}
		debug.FreeOSMemory() // now, rather than in the background
		if err := o.measureColumn(col, hooks); err != nil {
			return fmt.Errorf("%s: %w", col.name, err)
		}
	}
	return nil
}

func (o options) measureColumn(col column, hooks int) (err error) {
	scale := 1
	if o.kvm {
		scale = 50
	}
	w, err := startWorker(col.launcher, scale)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, w.stop()) }()
	if col.entitled != "" {
		if err := showDenial(w, col); err != nil {
			return err
		}
	}
	if err := w.once("acls", deepDir+"/file"); err != nil {
		return err
	}
	time.Sleep(settling)
	for _, caches := range []string{warm, cold} {
		for _, load := range workloads {
			if !selected(o.workloads, load.name) || !selected(o.caches, caches) {
				continue
			}
			costs, err := measure(w, col, load, caches)
			if err != nil {
				return err
			}
			if costs == nil {
				continue
			}
			if err := publish(result{figure{col.name, load.name, caches}, costs, hooks}); err != nil {
				return err
			}
			if o.profile && hooks > 0 && caches == warm {
				if err := profile(w, load); err != nil {
					return err
				}
			}
		}
	}
	return o.measureScenes(w, col, hooks)
}

func publish(r result) error {
	line, err := json.Marshal(r)
	if err == nil {
		fmt.Printf("%s%s\n", resultMarker, line)
	}
	return err
}

// measure returns nothing for a combination that has no figure.
func measure(w *worker, col column, load workload, caches string) ([]float64, error) {
	switch {
	case caches == warm:
		return w.warm(load)
	case caches == cold && load.cold > 0:
		return w.passes(load, load.cold, remount)
	}
	return nil, nil
}

func showDenial(w *worker, col column) error {
	if err := w.once("refused", secretFile); err != nil {
		return fmt.Errorf("not enforcing: %w", err)
	}
	entitled, err := startWorker(col.entitled, 1)
	if err != nil {
		return err
	}
	if err := errors.Join(entitled.once("shell", "cat "+secretFile+" >/dev/null"), entitled.stop()); err != nil {
		return fmt.Errorf("an entitled process cannot read %s either: %w", secretFile, err)
	}
	fmt.Printf("%s is enforcing: the worker was refused %s, which an entitled process read\n", col.name, secretFile)
	return nil
}
