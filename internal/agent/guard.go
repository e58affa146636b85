package agent

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"macagent/internal/config"
	"macagent/internal/control"
	"macagent/internal/maps"
)

// maxSymlinks is the kernel's limit for one path.
const maxSymlinks = 40

// guardian puts the agent's own files out of confined subjects' reach.
type guardian struct {
	maps *maps.Maps
	// held keeps inodes in memory where that is all the identity they have.
	held []int
}

var lockPath = filepath.Join(filepath.Dir(control.SocketPath), "agent.lock")

func (a *agent) guardOwnFiles(g *guardian) error {
	defer a.maps.Invalidate()
	binary, err := os.Executable()
	if err != nil {
		return err
	}
	errs := []error{
		g.guard(binary, maps.GuardProtect),
		g.guardTree(a.StateDir, maps.GuardSeal),
		g.guard(filepath.Dir(control.SocketPath), maps.GuardProtect),
		g.guard(control.SocketPath, maps.GuardOpen),
		g.guard(lockPath, maps.GuardSeal),
	}
	// Even if it is empty: a file put there would configure the next start. If
	// it cannot be made, as on a read-only /etc, no one else can make it either.
	if dir := filepath.Dir(config.DefaultPath); os.MkdirAll(dir, 0o755) == nil {
		errs = append(errs, g.guardTree(dir, maps.GuardProtect))
	}
	for _, path := range []string{a.ConfigPath, config.DefaultPath} {
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			errs = append(errs, g.guard(path, maps.GuardProtect))
		}
	}
	for _, path := range a.events.Paths() {
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			errs = append(errs, g.guard(path, maps.GuardSeal))
		}
	}
	return errors.Join(errs...)
}

// guard protects the object at path, and anchors each directory and symlink on
// the way to it so that the path cannot be made to lead elsewhere.
func (g *guardian) guard(path string, guard maps.Guard) error {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	at, rest := "/", strings.Split(absolute, "/")
	for links := 0; len(rest) > 0; {
		if err := g.mark(at, maps.GuardAnchor); err != nil {
			return err
		}
		next := filepath.Join(at, rest[0])
		rest = rest[1:]
		target, err := os.Readlink(next)
		if err != nil {
			at = next
			continue
		}
		if links++; links > maxSymlinks {
			return fmt.Errorf("protect %s: %w", path, unix.ELOOP)
		}
		if err := g.mark(next, maps.GuardAnchor); err != nil {
			return err
		}
		if filepath.IsAbs(target) {
			at = "/"
		}
		rest = append(strings.Split(target, "/"), rest...)
	}
	return g.mark(at, guard)
}

// guardTree guards a directory and what is in it.
func (g *guardian) guardTree(dir string, guard maps.Guard) error {
	if err := g.guard(dir, guard); err != nil {
		return err
	}
	return filepath.WalkDir(dir+"/", func(path string, _ fs.DirEntry, err error) error {
		if err == nil {
			err = g.mark(path, guard)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}

func (g *guardian) mark(path string, guard maps.Guard) error {
	fd, err := unix.Open(path, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("protect %s: %w", path, err)
	}
	object, err := g.maps.Inspect(fd)
	if err == nil && object.Guard < guard {
		err = g.maps.SetGuard(object.Key, guard)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("protect %s: %w", path, err), unix.Close(fd))
	}
	if object.Kind == maps.OneLabel {
		g.held = append(g.held, fd)
		return nil
	}
	return unix.Close(fd)
}

func (g *guardian) release() {
	for _, fd := range g.held {
		_ = unix.Close(fd)
	}
}
