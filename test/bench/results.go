package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// A figure names one cell of the tables.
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

// results are one kernel's. They are saved, so that a run of some figures can reuse the others.
type results []result

func loadResults(path string) (results, error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var saved results
	if err := json.Unmarshal(text, &saved); err != nil {
		return nil, fmt.Errorf("%s is damaged, so delete it: %w", path, err)
	}
	return slices.DeleteFunc(saved, func(r result) bool { return len(r.Samples) == 0 }), nil
}

func (rs results) save(path string) error {
	text, err := json.Marshal(rs)
	if err := errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o755)); err != nil {
		return err
	}
	return os.WriteFile(path, text, 0o644)
}

func (rs results) with(fresh result) results {
	return append(slices.DeleteFunc(rs, func(r result) bool { return r.figure == fresh.figure }), fresh)
}

func (rs results) find(f figure) (result, bool) {
	index := slices.IndexFunc(rs, func(r result) bool { return r.figure == f })
	if index < 0 {
		return result{}, false
	}
	return rs[index], true
}
