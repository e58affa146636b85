package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

type programCost struct {
	name        string
	calls, time float64
}

func programCosts() (map[ebpf.ProgramID]programCost, error) {
	costs := map[ebpf.ProgramID]programCost{}
	for id := ebpf.ProgramID(0); ; {
		var err error
		if id, err = ebpf.ProgramGetNextID(id); errors.Is(err, os.ErrNotExist) {
			return costs, nil
		} else if err != nil {
			return nil, err
		}
		program, err := ebpf.NewProgramFromID(id)
		if err != nil {
			return nil, err
		}
		info, infoErr := program.Info()
		stats, statsErr := program.Stats()
		if err := errors.Join(infoErr, statsErr, program.Close()); err != nil {
			return nil, err
		}
		costs[id] = programCost{info.Name, float64(stats.RunCount), float64(stats.Runtime)}
	}
}

// profile prints how often each program runs in one warm operation, and what a run costs. The
// cost includes reading the clock, which the floor's profile shows alone.
func profile(w *worker, load workload) error {
	if load.reset != "" {
		if err := w.once("shell", load.reset); err != nil {
			return err
		}
	}
	before, err := programCosts()
	if err != nil {
		return err
	}
	counting, err := ebpf.EnableStats(unix.BPF_STATS_RUN_TIME)
	if err != nil {
		return err
	}
	_, err = w.ask(load.operation, 1, load.warm, 1, load.text)
	if err := errors.Join(err, counting.Close()); err != nil {
		return err
	}
	after, err := programCosts()
	if err != nil {
		return err
	}
	var rows []programCost
	for id, cost := range after {
		calls := (cost.calls - before[id].calls) / float64(load.warm)
		if calls >= 0.5 {
			rows = append(rows, programCost{cost.name, calls, (cost.time - before[id].time) / float64(load.warm)})
		}
	}
	slices.SortFunc(rows, func(a, b programCost) int { return cmp.Compare(b.time, a.time) })
	for _, row := range rows {
		fmt.Printf("    %-28s %7.1f calls of %6.0f\n", row.name, row.calls, row.time/row.calls)
	}
	return nil
}
