package main

import (
	"strings"
	"testing"
)

// None of these gets as far as the agent.
func TestBadUsageExitsWithTwo(t *testing.T) {
	for line, want := range map[string]string{
		"frobnicate":                 `unknown command "frobnicate"`,
		"label":                      "set, get and clear",
		"label sett 1 /":             `"sett"`,
		"label set 1":                "at least 2",
		"label get --frobnicate /":   "--frobnicate",
		"exec true":                  `"label" not set`,
		"explain --as 1 delete /":    `unknown access "delete"`,
		"mode off":                   `mode "off"`,
		"export --to /copy":          "exactly one PATH",
		"export /data --to relative": "absolute",
		"ps init":                    `"init" is not a process id`,
	} {
		var out strings.Builder
		root := newRootCommand()
		root.SetArgs(strings.Fields(line))
		root.SetErr(&out)
		if code := execute(root); code != exitUsage || !strings.Contains(out.String(), want) || !strings.Contains(out.String(), "--help") {
			t.Errorf("%s: exit %d, %q; want %q", line, code, &out, want)
		}
	}
}
