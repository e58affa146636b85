package query

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/events/format"
	"macagent/internal/labels"
)

func summarize(events ...event.Event) *Summary {
	s := newSummarizer(format.Source{Names: func() *labels.Names { return eventtest.ExampleNames }}, 50)
	for _, e := range events {
		s.add(&e)
	}
	return s.finish()
}

func TestEveryViewOfASummaryAddsUp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		span := int64(rapid.SampledFrom([]time.Duration{time.Hour, 100 * time.Hour, 500000 * time.Hour}).Draw(t, "span"))
		var events []event.Event
		var total uint64
		for i := range rapid.IntRange(1, 90).Draw(t, "events") {
			e := eventtest.ExampleDenial()
			e.Time = e.Time.Add(-time.Duration(rapid.Int64Range(0, span).Draw(t, "age")))
			e.Count, e.Process.Executable = rapid.Uint64Range(1, 9).Draw(t, "count"), fmt.Sprint("/bin/", i)
			events, total = append(events, e), total+e.Count
		}
		s := summarize(events...)
		sums := []uint64{s.Denials, 0}
		for _, b := range s.Timeline {
			sums[1] += b.Denials
		}
		for _, r := range []Ranking{s.ByLabels, s.ByUser, s.ByProgram} {
			for _, row := range r.Rows {
				r.Others += row.Count
			}
			sums = append(sums, r.Others)
		}
		for _, sum := range sums {
			if sum != total || len(s.Timeline) > maxBuckets {
				t.Fatalf("%d denials add up to %v, in %d buckets", total, sums, len(s.Timeline))
			}
		}
	})
}

func TestASummaryIsAsHighAsWhatItShows(t *testing.T) {
	label := eventtest.Label
	s := summarize(eventtest.ExampleDenial(),
		event.Event{Action: event.LabelChanged, Recursive: true, Lowered: 2, Declassified: 2, Highest: label("3")},
		event.Event{Action: event.LabelChanged, Old: label("1:0:4")},
		event.Event{Action: event.LabelChanged, Old: label("0:63"), Lowered: 1},
		event.Event{Action: event.LabelChanged, Object: label("9")})
	if s.Classification != label("3:0:7").Classification || s.Declassifications.Total != 2 {
		t.Errorf("got %+v", s)
	}
}

func TestTheLargestSummaryFitsInOneMessage(t *testing.T) {
	var events []event.Event
	for i := range 3 * maxRows {
		e := eventtest.ExampleDenial()
		name := strings.Repeat("<", 4000) + fmt.Sprint(i)
		e.Path, e.Process.Executable, e.Process.LoginUser, e.Object.Level = name, name, name, uint8(i)
		events = append(events, e, event.Event{Action: event.LabelChanged, Path: name, Declassified: 1, Process: e.Process})
	}
	if message, err := json.Marshal(summarize(events...)); err != nil || len(message) > 1<<20 {
		t.Errorf("%d bytes, %v", len(message), err)
	}
}
