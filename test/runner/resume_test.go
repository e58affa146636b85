package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestARunResumesOnlyOnTheSameTree(t *testing.T) {
	root := t.TempDir()
	if out, err := exec.Command("git", "init", root).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	write := func(name, text string) {
		if err := os.WriteFile(filepath.Join(root, name), []byte(text), 0o644); err != nil {
			t.Error(err)
		}
	}
	write(".gitignore", "/build/\n")
	write("source", "1")

	var logDirs []string
	// second is what the suite "b" does after printing a pass.
	expect := func(why, settings string, second func() error, wantRun, wantEnd string) {
		t.Helper()
		var output strings.Builder
		r := run{output: &output}
		var ledgerErr, logsErr error
		r.ledger, ledgerErr = openLedger(root, settings)
		r.logs, logsErr = newLogDir(filepath.Join(root, "build/logs"))
		if err := errors.Join(ledgerErr, logsErr); err != nil || slices.Contains(logDirs, r.logs) {
			t.Fatalf("%s: logs in %s: %v", why, r.logs, err)
		}
		logDirs = append(logDirs, r.logs)
		passing := func(name string, then func() error) suite {
			return suite{name, func(_ context.Context, w io.Writer) error {
				fmt.Fprintln(w, "--- PASS: Test")
				return then()
			}}
		}
		err := r.all(t.Context(), []suite{passing("a", func() error { return nil }), passing("b", second)})
		ran := ""
		logs, _ := os.ReadDir(filepath.Join(root, "build/logs/latest"))
		for _, log := range logs {
			ran += strings.TrimSuffix(log.Name(), ".log")
		}
		if !strings.HasSuffix(ran, wantRun) || !strings.HasSuffix(output.String(), wantEnd+"\n") ||
			len(ran) != len(wantRun) && settings != "edit" || (err == nil) != strings.HasSuffix(wantEnd, " 0 failed") {
			t.Errorf("%s: ran %q, want %q; %v\n%s", why, ran, wantRun, err, &output)
		}
	}
	ok := func() error { return nil }
	const allPass = "2 passed, 0 failed"

	expect("the first run", "", func() error { return errors.New("crashed") }, "ab", "2 passed, 1 failed")
	expect("after a failure", "", ok, "b", allPass)
	expect("after a pass", "", ok, "", allPass)
	expect("with other options", "other", ok, "ab", allPass)
	write("source", "2")
	expect("after an edit", "", ok, "ab", allPass)
	write("new", "")
	expect("with a new file", "", ok, "ab", allPass)

	expect("with an edit under way", "edit", func() error { write("source", "3"); return nil }, "ab", allPass)
	write("source", "2")
	// Whether "a" ended before the edit is left to chance.
	expect("once that edit is undone", "edit", ok, "b", allPass)
}
