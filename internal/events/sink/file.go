package sink

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"macagent/internal/events/format"
)

const (
	defaultMaxSizeMB = 100
	defaultKeep      = 5
	maxMB            = 1 << 16
	maxKeep          = 1000

	// maxLine is more than any record takes.
	maxLine = 256 << 10
)

func (s Config) validateFile() error {
	switch {
	case !filepath.IsAbs(s.Path):
		return fmt.Errorf("path %q is not absolute", s.Path)
	case s.MaxSizeMB < 0 || s.MaxSizeMB > maxMB:
		return fmt.Errorf("max_size_mb %d is not between 1 and %d", s.MaxSizeMB, maxMB)
	case s.Keep < 0 || s.Keep > maxKeep:
		return fmt.Errorf("keep %d is not between 1 and %d", s.Keep, maxKeep)
	}
	return nil
}

// fileSink writes lines to a logFile.
type fileSink struct {
	*lineSink
	file *logFile
}

func openFile(c Config, _ Options) (sink, error) {
	file := &logFile{path: filepath.Clean(c.Path), maxSize: int64(cmp.Or(c.MaxSizeMB, defaultMaxSizeMB)) << 20, keep: cmp.Or(c.Keep, defaultKeep)}
	if c.Group != "" {
		gid, err := findGroup(c.Group)
		if err != nil {
			return nil, err
		}
		file.gid = &gid
	}
	return fileSink{newLineSink(file, c), file}, file.open()
}

func (s fileSink) paths() []string { return s.file.existing() }

// logFile appends whole lines to a file and rotates it by size: PATH becomes
// PATH.1, and so on up to PATH.keep. Anything but a regular file, such as a
// FIFO or a symbolic link, is written to but not rotated.
type logFile struct {
	path    string
	maxSize int64
	keep    int
	gid     *int // of the group that may read the files, if any

	file    *os.File
	rotates bool
}

func (l *logFile) open() error {
	if err := os.MkdirAll(filepath.Dir(l.path), 0o700); err != nil {
		return err
	}
	// Opening for reading too means a FIFO needs no reader yet.
	file, err := os.OpenFile(l.path, os.O_RDWR|os.O_APPEND|os.O_CREATE|unix.O_NOCTTY, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(mendLastLine(file), l.share()); err != nil {
		return errors.Join(err, file.Close())
	}
	info, err := os.Lstat(l.path)
	l.file, l.rotates = file, err == nil && info.Mode().IsRegular()
	return nil
}

// mendLastLine removes the start of a record that a kill or a full disk cut
// short; the spool has it still. Text that is not ours is only given a line end.
func mendLastLine(file *os.File) error {
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return err
	}
	end := make([]byte, min(info.Size(), maxLine))
	if _, err := file.ReadAt(end, info.Size()-int64(len(end))); err != nil {
		return err
	}
	last := string(end[bytes.LastIndexByte(end, '\n')+1:])
	if last == "" {
		return nil
	}
	for _, start := range []string{format.ECSStart, format.CEFStart} {
		ours := strings.HasPrefix(last, start) || strings.HasPrefix(start, last)
		if ours && file.Truncate(info.Size()-int64(len(last))) == nil {
			return nil
		}
	}
	_, err = file.WriteString("\n")
	return err
}

// Write appends lines. After a failure the file holds none of them.
func (l *logFile) Write(lines []byte) (int, error) {
	size, err := l.prepare(int64(len(lines)))
	if err != nil {
		return 0, err
	}
	if _, err := l.file.Write(lines); err != nil {
		if l.rotates {
			err = errors.Join(err, l.file.Truncate(size))
		}
		return 0, errors.Join(err, l.Close())
	}
	return len(lines), nil
}

// prepare leaves l.file at l.path with room for more, and returns its size.
func (l *logFile) prepare(more int64) (int64, error) {
	if l.file != nil {
		if !l.rotates {
			return 0, nil
		}
		size, inPlace := l.stat()
		if inPlace && (size == 0 || size+more <= l.maxSize) {
			return size, nil
		}
		if err := l.Close(); err != nil {
			return 0, err
		}
		if inPlace {
			if err := l.rotate(); err != nil {
				return 0, err
			}
		}
	}
	if err := l.open(); err != nil {
		return 0, err
	}
	size, _ := l.stat()
	return size, nil
}

// stat also reports whether the file is still at its path, from where
// logrotate or an administrator may have taken it.
func (l *logFile) stat() (size int64, inPlace bool) {
	ours, err := l.file.Stat()
	if err != nil {
		return 0, false
	}
	there, err := os.Lstat(l.path)
	return ours.Size(), err == nil && os.SameFile(ours, there)
}

func (l *logFile) rotate() error {
	for n := l.keep; n > 0; n-- {
		if err := os.Rename(l.generation(n-1), l.generation(n)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func (l *logFile) generation(n int) string {
	if n == 0 {
		return l.path
	}
	return fmt.Sprintf("%s.%d", l.path, n)
}

// existing lists the regular files that hold the log.
func (l *logFile) existing() (paths []string) {
	for n := range l.keep + 1 {
		path, err := filepath.EvalSymlinks(l.generation(n))
		if err != nil {
			continue
		}
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			paths = append(paths, path)
		}
	}
	return paths
}

// Close closes the file; the next Write opens it again.
func (l *logFile) Close() error {
	file := l.file
	if l.file = nil; file == nil {
		return nil
	}
	return file.Close()
}
