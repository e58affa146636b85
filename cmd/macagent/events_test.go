package main

import (
	"testing"
	"time"
)

func TestParseMoment(t *testing.T) {
	now := time.Date(2026, 3, 4, 12, 0, 0, 0, time.FixedZone("", 3*60*60))
	for text, want := range map[string]string{
		"90m":                     "2026-03-04T07:30:00Z",
		"2d":                      "2026-03-02T09:00:00Z",
		"2026-03-01":              "2026-02-28T21:00:00Z",
		"2026-03-01 15:30":        "2026-03-01T12:30:00Z",
		"2026-03-01 15:30:01.250": "2026-03-01T12:30:01.25Z",
		"2026-03-01T15:30:00Z":    "2026-03-01T15:30:00Z",
		"yesterday":               "",
		"2026-13-01":              "",
	} {
		got, err := parseMoment("--since", text, now)
		if (err != nil) != (want == "") || err == nil && got.UTC().Format(time.RFC3339Nano) != want {
			t.Errorf("%s: got %v, error %v", text, got, err)
		}
	}
}
