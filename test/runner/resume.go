package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// A ledger remembers the suites that passed on one tree with one set of options, so that a long
// run that was cut off, or partly failed, need not start over. A nil ledger remembers nothing.
type ledger struct {
	root, settings, key string
}

func openLedger(root, settings string) (*ledger, error) {
	l := &ledger{root: root, settings: settings}
	var err error
	l.key, err = l.fingerprint()
	return l, err
}

// fingerprint covers the contents of every file that git does not ignore, committed or not.
func (l *ledger) fingerprint() (string, error) {
	list, err := exec.Command("git", "-C", l.root, "ls-files", "-z", "--cached", "--others", "--exclude-standard").Output()
	if err != nil {
		return "", fmt.Errorf("list the tree's files with git: %w", err)
	}
	names := strings.FieldsFunc(string(list), func(r rune) bool { return r == 0 })
	slices.Sort(names)
	sum := sha256.New()
	fmt.Fprintf(sum, "%q\n", l.settings)
	for _, name := range names {
		path := filepath.Join(l.root, name)
		info, err := os.Lstat(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return "", err
		}
		var data []byte
		if info.Mode().IsRegular() {
			if data, err = os.ReadFile(path); err != nil {
				return "", err
			}
		} else if target, err := os.Readlink(path); err == nil {
			data = []byte(target)
		}
		fmt.Fprintf(sum, "%q %v %x\n", name, info.Mode()&(fs.ModeType|0o100), sha256.Sum256(data))
	}
	return fmt.Sprintf("%.12x", sum.Sum(nil)), nil
}

func (l *ledger) dir() string { return filepath.Join(l.root, "build", "passed", l.key) }

// recall returns how many tests the suite passed, or 0 if it has yet to pass.
func (l *ledger) recall(suite string) int {
	if l == nil {
		return 0
	}
	text, _ := os.ReadFile(filepath.Join(l.dir(), suite))
	passed, _ := strconv.Atoi(string(text))
	return max(passed, 0)
}

func (l *ledger) record(suite string, t tally) error {
	if l == nil || len(t.failures) > 0 {
		return nil
	}
	// Nobody knows which version of an edited file the suite saw.
	if key, err := l.fingerprint(); err != nil {
		return err
	} else if key != l.key {
		return errors.New("the tree has changed since the run began")
	}
	if err := os.MkdirAll(l.dir(), 0o755); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(l.dir(), suite), []byte(strconv.Itoa(t.passed)), 0o644)
}

func (l *ledger) forget() error { return os.RemoveAll(l.dir()) }
