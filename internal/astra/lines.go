package astra

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"macagent/internal/control"
)

const maxFileSize = 1 << 20

// fileSet reads the files of a directory, and knows which it has not.
type fileSet struct {
	dir    string
	read   map[string]bool
	passed []string // files that were met and not read
}

// line is one line of fields that colons separate. It keeps its first mistake.
type line struct {
	file, place string
	fields      []string
	err         error
}

// lines calls each for every line of a file, which need not exist.
func (s *fileSet) lines(name, form string, each func(*line)) error {
	s.read[name] = true
	path := filepath.Join(s.dir, name)
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular() || info.Size() > maxFileSize:
		return fmt.Errorf("%s is not a regular file of at most %d MB", control.Name(path), maxFileSize>>20)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	for i, text := range strings.Split(strings.TrimPrefix(string(data), "\ufeff"), "\n") {
		if text = strings.TrimSpace(text); text == "" || text[0] == '#' {
			continue
		}
		l := &line{file: name, place: fmt.Sprintf("%s, line %d", control.Name(name), i+1), fields: strings.Split(text, ":")}
		for i, field := range l.fields {
			l.fields[i] = strings.TrimSpace(field)
		}
		switch {
		case !utf8.ValidString(text) || strings.ContainsRune(text, 0):
			l.fail("it is not text in UTF-8")
		case len(l.fields) != strings.Count(form, ":")+1:
			l.fail("the only form known is %s", form)
		default:
			each(l)
		}
		if l.err != nil {
			return fmt.Errorf("%s: %s: %w", control.Name(s.dir), l.place, l.err)
		}
	}
	return nil
}

// users is lines for a directory with a file for each uid.
func (s *fileSet) users(name, form string, each func(*line)) error {
	s.read[name] = true
	entries, err := os.ReadDir(filepath.Join(s.dir, name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		file, empty := filepath.Join(name, entry.Name()), true
		if _, notUID := strconv.ParseUint(entry.Name(), 10, 32); notUID != nil {
			s.passed = append(s.passed, control.Name(file).String())
		} else if err := s.lines(file, form, func(l *line) { empty = false; each(l) }); err != nil {
			return err
		} else if empty {
			s.passed = append(s.passed, file+" (it is empty)")
		}
	}
	return err
}

func (s *fileSet) unread() ([]string, error) {
	entries, err := os.ReadDir(s.dir)
	for _, entry := range entries {
		if !s.read[entry.Name()] {
			s.passed = append(s.passed, control.Name(entry.Name()).String())
		}
	}
	return s.passed, err
}

func (l *line) fail(format string, args ...any) {
	if l.err == nil {
		l.err = fmt.Errorf(format, args...)
	}
}

func (l *line) mask(field int) uint64 { return l.number(field, 16, 1<<64-1) }

func (l *line) number(field, base int, limit uint64) uint64 {
	digits, isHex := strings.CutPrefix(strings.ToLower(l.fields[field]), "0x")
	if isHex {
		base = 16
	}
	value, err := strconv.ParseUint(digits, base, 64)
	if err != nil || value > limit {
		l.fail("%.40q is not a number in base %d from 0 to %s", l.fields[field], base, strconv.FormatUint(limit, base))
		return 0
	}
	return value
}

func isUnprintable(r rune) bool { return !unicode.IsGraphic(r) }
