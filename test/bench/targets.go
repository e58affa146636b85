package main

import (
	"fmt"
	"strings"
)

// A target bounds the ratio of two columns, with warm caches.
type target struct {
	workloads        string
	column, baseline string
	least, most      float64
}

const (
	calls = "read write open stat"
	jobs  = "tar grep build"
)

var targets = []target{
	{calls, "classified", "floor", 0, 1.10},
	{calls, "unlabelled", "floor", 0, 1.05},
	{calls, "mixed", "floor", 0, 1.05},
	{"create", "classified", "selinux", 0, 1},
	{"fork", "classified", "selinux", 0, 1.03},
	{jobs, "classified", "selinux", 0, 1.05},
	{calls + " create fork exec socket " + jobs, "million", "classified", 0.98, 1.02},
}

// goals lie beyond the targets.
var goals = []target{
	{"open stat create", "classified", "selinux", 0, 1},
	{"open stat create", "classified", "apparmor", 0, 1},
}

// judge returns the target's row of the table: its name, each workload's ratio, and the verdict.
func (t target) judge(rs results) []string {
	bound := fmt.Sprintf("at most %.2f", t.most)
	if t.least > 0 {
		bound = fmt.Sprintf("%.2f to %.2f", t.least, t.most)
	}
	var ratios, missed []string
	verdict := "met"
	for name := range strings.FieldsSeq(t.workloads) {
		ours, haveOurs := rs.find(figure{t.column, name, warm})
		theirs, haveTheirs := rs.find(figure{t.baseline, name, warm})
		switch {
		case !haveOurs || !haveTheirs:
			verdict = "not measured"
			continue
		case t.baseline == "floor" && ours.Hooks != theirs.Hooks:
			verdict = fmt.Sprintf("not measured: the floor has %d hooks and macagent %d", theirs.Hooks, ours.Hooks)
			continue
		}
		ratio := ours.median() / theirs.median()
		ratios = append(ratios, fmt.Sprintf("%s %.3f", name, ratio))
		if ratio < t.least || ratio > t.most {
			missed = append(missed, name)
		}
	}
	if len(missed) > 0 {
		verdict = "missed: " + strings.Join(missed, ", ")
	}
	return []string{titleOf(t.column) + " / " + titleOf(t.baseline), bound, strings.Join(ratios, ", "), verdict}
}
