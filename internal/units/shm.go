package units

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

func isRootsAlone(dir string) bool {
	var info unix.Stat_t
	return unix.Lstat(dir, &info) == nil && info.Uid == 0 && info.Mode == unix.S_IFDIR|0o700
}

// MakeSharedMemory returns the directory that the unit's drop-in mounts on /dev/shm.
func MakeSharedMemory(unit string) (Place, error) {
	place := Place{filepath.Join(SharedMemoryDir, unit), Temporary}
	if err := os.MkdirAll(SharedMemoryDir, 0o700); err != nil {
		return place, err
	}
	// A filesystem of their own keeps services from filling /run.
	var dir, run unix.Stat_t
	err := errors.Join(unix.Stat(SharedMemoryDir, &dir), unix.Stat(filepath.Dir(SharedMemoryDir), &run))
	if err == nil && dir.Dev == run.Dev {
		err = unix.Mount("macagent-services", SharedMemoryDir, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, "mode=700")
	}
	if err == nil {
		err = os.MkdirAll(place.Path, 0o700)
	}
	if err != nil {
		return place, err
	}
	return place, os.Chmod(place.Path, fs.ModeSticky|0o777)
}

// LeadSyslogTo makes what an isolated service finds at /dev/log. It is a link, since the socket
// is made anew at each start of the agent. MakeSharedMemory comes first.
func LeadSyslogTo(socket string) error {
	for _, err := range []error{os.Mkdir(journalCover, 0o755), os.Symlink(socket, journalCover+"/dev-log"), os.Chmod(journalCover, 0o755)} {
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	return nil
}

// FreeSharedMemory removes the directories of the units that are not in use.
func FreeSharedMemory(inUse map[string]bool) (err error) {
	entries, _ := os.ReadDir(SharedMemoryDir) // there is none before the first use
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), suffix) && !inUse[entry.Name()] {
			err = errors.Join(err, os.RemoveAll(filepath.Join(SharedMemoryDir, entry.Name())))
		}
	}
	return err
}
