package maps

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// layers are the folders of bpf/, the lowest first.
var layers = []string{"abi", "base", "label", "audit", "overlay", "check", "net", "hooks"}

func TestTheProgramsKeepToTheirLayers(t *testing.T) {
	include := regexp.MustCompile(`(?m)^#include "([^"]*)"`)
	homes := map[string]*regexp.Regexp{
		"hooks/":        regexp.MustCompile(`(?m)^(\w*HOOK\w*|SEC)\(`),
		"base/maps.h":   regexp.MustCompile(`SEC\("\.maps"\)`),
		"base/kernel.h": regexp.MustCompile(`preserve_access_index`),
	}
	files, err := filepath.Glob("../../bpf/*/*.[ch]")
	if err != nil || len(files) == 0 {
		t.Fatalf("no sources: %v", err)
	}
	for _, path := range files {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		name := strings.TrimPrefix(path, "../../bpf/")
		own := slices.Index(layers, filepath.Dir(name))
		for _, match := range include.FindAllStringSubmatch(string(text), -1) {
			if other := slices.Index(layers, filepath.Dir(match[1])); other < 0 || other > own {
				t.Errorf("%s includes %s, which is not in or below its layer", name, match[1])
			}
		}
		for home, pattern := range homes {
			if found := pattern.Find(text); found != nil && !strings.HasPrefix(name, home) {
				t.Errorf("%s has %s, which belongs in %s", name, found, home)
			}
		}
	}
}
