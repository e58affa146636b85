package vm

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// lock keeps other processes waiting until the file that it returns is closed.
func lock(path string) (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// snapshot copies a program into a directory of store that is named after its contents.
func snapshot(program, store string) (string, error) {
	data, err := os.ReadFile(program)
	if err != nil {
		return "", err
	}
	dir := filepath.Join(store, fmt.Sprintf("%.12x", sha256.Sum256(data)))
	path := filepath.Join(dir, filepath.Base(program))
	if _, err := os.Stat(path); err != nil {
		if err := errors.Join(os.MkdirAll(dir, 0o755), os.WriteFile(path+".new", data, 0o755)); err != nil {
			return "", err
		}
		if err := os.Rename(path+".new", path); err != nil {
			return "", err
		}
	}
	return path, errors.Join(os.Chtimes(dir, time.Time{}, time.Now()), Prune(store, 24*time.Hour))
}

// Prune removes the directories in dir that have not changed for longer than age.
func Prune(dir string, age time.Duration) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if info, statErr := entry.Info(); statErr == nil && info.IsDir() && time.Since(info.ModTime()) > age {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}
