package sink

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// findGroup knows only local groups: the agent starts before any directory service.
func findGroup(name string) (int, error) {
	if gid, err := strconv.ParseUint(name, 10, 31); err == nil {
		return int(gid), nil
	}
	group, err := user.LookupGroup(name)
	if err != nil {
		return 0, fmt.Errorf("group %q is not in /etc/group: add it there, or give its number", name)
	}
	return strconv.Atoi(group.Gid)
}

// share lets the group read the log, old files included. It opens a private
// directory too, unless that holds anything but logs.
func (l *logFile) share() error {
	if l.gid == nil {
		return nil
	}
	dir := filepath.Dir(l.path)
	if info, err := os.Stat(dir); err == nil && info.Mode().Perm() == 0o700 {
		stem, _, _ := strings.Cut(filepath.Base(l.path), ".")
		entries, err := os.ReadDir(dir)
		if err != nil || slices.ContainsFunc(entries, func(e os.DirEntry) bool { return !strings.HasPrefix(e.Name(), stem+".") && e.Name() != stem }) {
			return fmt.Errorf("the group cannot enter %s, which also holds other files: open it to the group, or give the log a directory of its own", dir)
		}
		if err := l.give(dir+"/", 0o750); err != nil {
			return err
		}
	}
	for n := range l.keep + 1 {
		// What a symbolic link leads to is left to whoever made the link.
		if info, err := os.Lstat(l.generation(n)); err == nil && info.Mode().IsRegular() {
			if err := l.give(l.generation(n), 0o640); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *logFile) give(path string, mode os.FileMode) error {
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOFOLLOW, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := file.Chown(-1, *l.gid); err != nil {
		return err
	}
	return file.Chmod(mode)
}
