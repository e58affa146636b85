package main

import (
	"strings"
	"testing"
)

func measured(column string, hooks int, samples ...float64) result {
	return result{figure{column, "stat", warm}, samples, hooks}
}

func TestVerdicts(t *testing.T) {
	floor := measured("floor", 80, 1000)
	for _, c := range []struct {
		want    string
		results results
	}{
		{"met", results{floor, measured("classified", 80, 9000, 1100, 1090)}},
		{"missed: stat", results{floor, measured("classified", 80, 1101)}},
		{"missed: stat", results{floor, measured("classified", 80, 899)}},
		{"not measured", results{floor}},
		{"not measured: the floor has 80 hooks and macagent 81", results{floor, measured("classified", 81, 1000)}},
	} {
		row := target{"stat", classified, warmly("floor"), 0.9, 1.1}.judge(c.results)
		if got := row[len(row)-1]; got != c.want {
			t.Errorf("%v: got %q, want %q", c.results, got, c.want)
		}
	}
}

func TestAStartIsJudgedInMillions(t *testing.T) {
	start := target{"start", side{"unlabelled", startup}, side{}, 0, 2500}
	for cost, want := range map[float64]string{2.4e9: "met", 2.6e9: "missed: start"} {
		row := start.judge(results{{figure: figure{"unlabelled", "start", startup}, Samples: []float64{cost}}})
		if got := row[len(row)-1]; got != want {
			t.Errorf("%v: got %q, want %q", cost, got, want)
		}
	}
}

func TestAnUnknownSelectionIsNamed(t *testing.T) {
	for _, o := range []options{{columns: "floor,smack"}, {workloads: "smack"}, {caches: "smack"}} {
		if err := o.validate(); err == nil || !strings.Contains(err.Error(), `"smack"`) {
			t.Errorf("%+v: got %v", o, err)
		}
	}
}
