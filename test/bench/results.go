package main

import "slices"

// A figure names one cell of the tables. Caches is their state, or a scene.
type figure struct{ Column, Workload, Caches string }

// A result holds the samples of one figure, each the cost of one operation.
type result struct {
	figure
	Samples []float64
	// Hooks is the number of BPF programs that were attached.
	Hooks int
}

func (r result) median() float64 {
	return slices.Sorted(slices.Values(r.Samples))[len(r.Samples)/2]
}

// results are those of one run on one kernel.
type results []result

func (rs results) find(f figure) (result, bool) {
	index := slices.IndexFunc(rs, func(r result) bool { return r.figure == f })
	if index < 0 {
		return result{}, false
	}
	return rs[index], true
}
