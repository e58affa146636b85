package main

import (
	"fmt"
	"strings"
)

// A side is a column in one state of the caches, or in one scene.
type side struct{ column, caches string }

func warmly(column string) side { return side{column, warm} }

func (s side) String() string {
	if s.caches == warm {
		return s.column
	}
	return s.column + " " + s.caches
}

// A target bounds the ratio of two sides or, with no baseline, one side's millions.
type target struct {
	workloads      string
	ours, baseline side
	least, most    float64
}

const (
	calls = "read write open stat"
	jobs  = "tar grep build"
)

var (
	classified = warmly("classified")
	floor      = warmly("floor")
	selinux    = warmly("selinux")
)

var targets = []target{
	{calls, classified, floor, 0, 1.10},
	{calls, warmly("unlabelled"), floor, 0, 1.05},
	{calls, warmly("mixed"), floor, 0, 1.05},
	{"create", classified, selinux, 0, 1},
	{"fork", classified, selinux, 0, 1.03},
	{jobs, classified, selinux, 0, 1.05},
	{calls + " create fork exec socket " + jobs, warmly("million"), classified, 0.98, 1.02},
	{"stat open read", side{"classified", "down"}, side{"classified", "equal"}, 0, 1.02},
	{"stat open read", side{"classified", "relabel"}, side{"classified", "equal"}, 0, 1.02},
	{"stat open read", side{"classified", "relabel"}, side{"classified", "commands"}, 0, 1.02},
	{"stat", side{"classified", "sweep"}, side{"selinux", "sweep"}, 0, 1.10},
	{"open", side{"classified", "sweep"}, side{"selinux", "sweep"}, 0, 1.06},
	{"stat", side{"classified", "million"}, side{"selinux", "million"}, 0, 1.10},
	{"open", side{"classified", "million"}, side{"selinux", "million"}, 0, 1.06},
	{"start", side{"unlabelled", startup}, side{}, 0, 2500},
	{"start", side{"floor", startup}, side{}, 0, 2500},
	{"restart", side{"unlabelled", startup}, side{}, 0, 500},
}

// goals lie beyond the targets.
var goals = []target{
	{"open stat create", classified, selinux, 0, 1},
	{"open stat create", classified, warmly("apparmor"), 0, 1},
}

// judge returns the target's row of the table: its name, each workload's ratio, and the verdict.
func (t target) judge(rs results) []string {
	name, bound, format := fmt.Sprint(t.ours, " / ", t.baseline), fmt.Sprintf("at most %.2f", t.most), "%s %.3f"
	if t.least > 0 {
		bound = fmt.Sprintf("%.2f to %.2f", t.least, t.most)
	} else if t.baseline == (side{}) {
		name, bound, format = t.ours.String(), fmt.Sprintf("at most %.0f million", t.most), "%s %.0f"
	}
	var ratios, missed []string
	verdict := "met"
	for workload := range strings.FieldsSeq(t.workloads) {
		ours, haveOurs := rs.find(figure{t.ours.column, workload, t.ours.caches})
		theirs, haveTheirs := rs.find(figure{t.baseline.column, workload, t.baseline.caches})
		if t.baseline == (side{}) {
			theirs, haveTheirs = result{Samples: []float64{1e6}}, true
		}
		switch {
		case !haveOurs || !haveTheirs:
			verdict = "not measured"
			continue
		case t.baseline == floor && ours.Hooks != theirs.Hooks:
			verdict = fmt.Sprintf("not measured: the floor has %d hooks and macagent %d", theirs.Hooks, ours.Hooks)
			continue
		}
		ratio := ours.median() / theirs.median()
		ratios = append(ratios, fmt.Sprintf(format, workload, ratio))
		if ratio < t.least || ratio > t.most {
			missed = append(missed, workload)
		}
	}
	if len(missed) > 0 {
		verdict = "missed: " + strings.Join(missed, ", ")
	}
	return []string{name, bound, strings.Join(ratios, ", "), verdict}
}
