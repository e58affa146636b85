package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"macagent/internal/maps"
)

func load(t *testing.T, text string) (*Config, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "config.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestDefaults(t *testing.T) {
	c, err := load(t, "")
	if err != nil || c.Mode != Enforce || c.MaxIntegrity != 63 || c.SystemLabel.String() != "0:63:0x0" || c.Sizes != (maps.Sizes{}) {
		t.Errorf("got %+v, %v", c, err)
	}
	if c, err := load(t, "max_integrity: 255"); err != nil || c.SystemLabel.String() != "0:255:0x0" {
		t.Errorf("with eight bits: got %+v, %v", c, err)
	}
}

func TestEveryKey(t *testing.T) {
	c, err := load(t, `
mode: Permissive
max_integrity: 255
system_label: ДСП:backup:Танки
max_records: 1024
max_threads: 2048
max_objects: 4096
levels: {ДСП: 1}
categories: {Танки: 0x8000000000000000}
integrity: {backup: 128}
events:
  sinks:
    - type: journald
  metrics:
    listen: 127.0.0.1:9464
`)
	if err != nil {
		t.Fatal(err)
	}
	if c.Mode != Permissive || c.Sizes != (maps.Sizes{Records: 1024, Threads: 2048, Objects: 4096}) || c.SystemLabel.String() != "1:128:0x8000000000000000" ||
		c.Names.Format(c.SystemLabel) != "ДСП:backup:Танки" || c.Events.Sinks[0].Type != "journald" || c.Events.Metrics.Listen != "127.0.0.1:9464" {
		t.Errorf("got %+v", c)
	}
}

func TestBadConfigNamesTheFileAndTheValue(t *testing.T) {
	for text, want := range map[string]string{
		"\nmode: enforcing":                `line 2: mode "enforcing"`,
		"max_integrity: 127":               "max_integrity: the highest integrity is 63 or 255, not 127",
		"max_threads: 0":                   "max_threads: 0 is below",
		"max_objects: 99999999":            "max_objects: 99999999 is above",
		"max_records: 1023":                "max_records: 1023",
		"system_label: 0:64":               `line 1: system_label: bad label "0:64"`,
		"system_label: 0:63:0:ccnr":        "ccnr",
		"categories: {Танки: 3}":           `category name "Танки"`,
		"events:\n  sinks:\n  - typ: file": `line 3: unknown key "typ"`,
		"events: {sinks: [{type: pager}]}": `"pager"`,
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "config.yaml: ") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	if _, err := Load(filepath.Join(t.TempDir(), "missing.yaml")); !os.IsNotExist(err) {
		t.Errorf("a config that was asked for and is missing: got %v", err)
	}
}
