package loader

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	// rootCgroupID is the id, and the inode number, of the top of the cgroup tree.
	rootCgroupID = 1
	fileIDKernfs = 0xfe
)

// networkPrograms are those that are attached to a cgroup. Unlike the others,
// they can be detached while they stay pinned.
var networkPrograms = []string{"on_connect4", "on_connect6", "on_getsockopt", "on_packet_in", "on_packet_out"}

// Attached returns nil if all of this binary's programs are pinned, and those
// for the network see the sockets of every cgroup.
func (l *Loader) Attached() error {
	dir, expected := ourPrograms()
	pins, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	if len(pins) != expected {
		return fmt.Errorf("%s holds %d programs in place of %d: restart the agent", dir, len(pins), expected)
	}
	for _, pin := range pins {
		if !slices.Contains(networkPrograms, pin.Name()) {
			continue
		}
		info, err := linkInfo(filepath.Join(dir, pin.Name()))
		if err != nil {
			return err
		}
		if cgroup := info.Cgroup(); cgroup == nil || cgroup.CgroupId != rootCgroupID {
			return fmt.Errorf("%s is not attached to the root cgroup, so network traffic goes unchecked: restart the agent", pin.Name())
		}
	}
	return nil
}

// openRootCgroup opens the top of the host's cgroup tree. In a cgroup namespace
// a mount starts further down, and only a file handle reaches above it.
func openRootCgroup() (int, error) {
	mount, err := detachedMount("cgroup2")
	if err != nil {
		return -1, err
	}
	defer unix.Close(mount)
	top, err := unix.Openat(mount, ".", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("open the cgroup tree: %w", err)
	}
	var status unix.Stat_t
	if unix.Fstat(top, &status) == nil && status.Ino == rootCgroupID {
		return top, nil
	}
	defer unix.Close(top)
	handle := unix.NewFileHandle(fileIDKernfs, binary.NativeEndian.AppendUint64(nil, rootCgroupID))
	root, err := unix.OpenByHandleAt(top, handle, unix.O_RDONLY|unix.O_CLOEXEC)
	if err != nil {
		return -1, fmt.Errorf("the root cgroup cannot be reached from this cgroup namespace (%s): run the agent in the host's", err.Error())
	}
	return root, nil
}
