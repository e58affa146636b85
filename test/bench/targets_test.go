package main

import (
	"path/filepath"
	"reflect"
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
		row := target{"stat", "classified", "floor", 0.9, 1.1}.judge(c.results)
		if got := row[len(row)-1]; got != c.want {
			t.Errorf("%v: got %q, want %q", c.results, got, c.want)
		}
	}
}

func TestAFreshFigureReplacesTheSavedOne(t *testing.T) {
	path := filepath.Join(t.TempDir(), "results.json")
	if err := (results{measured("floor", 80, 1), measured("none", 0, 2)}).save(path); err != nil {
		t.Fatal(err)
	}
	saved, err := loadResults(path)
	if err != nil {
		t.Fatal(err)
	}
	got, want := saved.with(measured("floor", 81, 3)), results{measured("none", 0, 2), measured("floor", 81, 3)}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAnUnknownSelectionIsNamed(t *testing.T) {
	for _, o := range []options{{columns: "floor,smack"}, {workloads: "smack"}, {caches: "smack"}} {
		if err := o.validate(); err == nil || !strings.Contains(err.Error(), `"smack"`) {
			t.Errorf("%+v: got %v", o, err)
		}
	}
}
