package registry

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"
)

var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

func TestOnlyAnIncompleteBootWithLabelsLeavesAGap(t *testing.T) {
	for name, c := range map[string]struct {
		last     history
		labelled bool
		gaps     int
	}{
		"the first start":  {history{}, true, 0},
		"a restart":        {history{Boot: "this"}, true, 0},
		"a clean shutdown": {history{Boot: "last", Complete: true}, true, 0},
		"no labels":        {history{Boot: "last"}, false, 0},
		"a crash":          {history{Boot: "last"}, true, 1},
	} {
		c.last.begin("this", noon, c.labelled)
		if len(c.last.Gaps) != c.gaps || c.last.Complete {
			t.Errorf("after %s: %+v", name, c.last)
		}
	}
}

func TestOldGapsAreMergedNotForgotten(t *testing.T) {
	var h history
	for boot := range 3 * maxGaps {
		h.begin(fmt.Sprint(boot), noon.Add(time.Duration(boot)*time.Hour), true)
	}
	if len(h.Gaps) != maxGaps || !h.Gaps[0].From.Equal(noon) || !h.Gaps[0].To.Equal(h.Gaps[1].From) {
		t.Errorf("the gaps are %v", h.Gaps)
	}
}

func TestWhichRelabelsAreReported(t *testing.T) {
	tree, alone := relabel{Path: []byte("/srv"), Recursive: true}, relabel{Path: []byte("/srv")}
	var h history
	check := func(after string, now time.Time, want int) {
		t.Helper()
		if got := h.interruptions(now); len(got) != want {
			t.Fatalf("after %s: %q", after, got)
		}
	}
	attempt := func(r relabel, succeeded, applied bool) {
		h.Unfinished = append(h.Unfinished, r)
		h.endRelabels(succeeded, applied, noon)
	}

	attempt(tree, false, false)
	check("a refusal", noon, 0)
	attempt(tree, false, true)
	attempt(tree, false, true)
	check("two failures half way", noon, 1)
	attempt(alone, true, true)
	check("labelling only the top", noon, 1)
	check("a week", noon.Add(warningLife), 0)
	attempt(tree, true, true)
	check("a success", noon, 0)

	h.Unfinished = append(h.Unfinished, tree)
	check("a beginning", noon, 0)
	h.begin("boot", noon, true)
	check("a kill", noon, 1)
}

func TestInterruptionsAreFewAndPrintable(t *testing.T) {
	var h, stored history
	for i := range 1000 {
		h.Unfinished = append(h.Unfinished, relabel{Path: fmt.Appendf(nil, "/\xff\x1b\n%d", i)})
	}
	data, err := json.Marshal(h)
	if err != nil || json.Unmarshal(data, &stored) != nil {
		t.Fatalf("the history was stored as %s (%v)", data, err)
	}
	stored.begin("boot", noon, true)

	got := stored.interruptions(noon)
	if len(got) != maxInterruptions+1 || !strings.Contains(got[0], `"/\xff\x1b\n999"`) || !strings.Contains(got[maxInterruptions], "990 more") {
		t.Errorf("the warnings are %q", got)
	}
}
