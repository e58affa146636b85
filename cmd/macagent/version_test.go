package main

import (
	"runtime/debug"
	"testing"
)

func TestVersionOfABuild(t *testing.T) {
	const unfilled = "$Format:%ct %H$\n"
	clone := func(modified string) []debug.BuildSetting {
		return []debug.BuildSetting{
			{Key: "vcs.revision", Value: "0123456789abcdef"},
			{Key: "vcs.time", Value: "2026-03-04T05:06:07Z"},
			{Key: "vcs.modified", Value: modified},
		}
	}
	for want, got := range map[string]string{
		"0.1.20260304050607+g0123456":       versionOf(unfilled, clone("false")),
		"0.1.20260304050607+g0123456.dirty": versionOf(unfilled, clone("true")),
		"0.1.20010909014640+gfedcba9":       versionOf("1000000000 fedcba9876543210\n", clone("true")),
		"0.1.0+unknown":                     versionOf(unfilled, nil),
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
