package disk

import (
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// Types are the filesystems that can carry labels.
var Types = []string{"ext2", "ext3", "ext4", "xfs", "btrfs"}

// Mounts yields an O_PATH descriptor, good for that turn, and the path of one
// mount of each filesystem of the types: a writable one, and of its top, if there
// is such. elsewhere takes in other mount namespaces. What cannot be reached is left out.
func Mounts(elsewhere bool, types ...string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		seen := map[[2]int]bool{}
		for _, process := range namespaces(elsewhere) {
			for _, mount := range mountsOf(process, types) {
				device := [2]int{mount.Major, mount.Minor}
				if seen[device] {
					continue
				}
				if fd := reach(process+"/root"+mount.Mountpoint, mount.ID); fd >= 0 {
					seen[device] = true
					more := yield(fd, mount.Mountpoint)
					if _ = unix.Close(fd); !more {
						return
					}
				}
			}
		}
	}
}

// namespaces returns a directory under /proc for each mount namespace, ours first.
func namespaces(elsewhere bool) []string {
	processes := []string{"/proc/self"}
	if !elsewhere {
		return processes
	}
	others, _ := filepath.Glob("/proc/[0-9]*") // the pattern is valid
	seen := map[string]bool{}
	return slices.DeleteFunc(append(processes, others...), func(process string) bool {
		namespace, err := os.Readlink(process + "/ns/mnt")
		repeated := seen[namespace]
		seen[namespace] = true
		return err != nil || repeated
	})
}

func mountsOf(process string, types []string) []*mountinfo.Info {
	table, err := os.Open(process + "/mountinfo")
	if err != nil {
		return nil // the process has gone
	}
	defer table.Close()
	mounts, _ := mountinfo.GetMountsFromReader(table, mountinfo.FSTypeFilter(types...))
	drawbacks := func(mount *mountinfo.Info) int {
		if strings.HasPrefix(mount.Options, "ro") {
			return unix.PathMax + len(mount.Root)
		}
		return len(mount.Root)
	}
	slices.SortStableFunc(mounts, func(a, b *mountinfo.Info) int { return drawbacks(a) - drawbacks(b) })
	return mounts
}

// reach returns -1 unless the path leads to that mount, and to a directory.
func reach(path string, mountID int) int {
	fd, err := unix.Open(path, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1
	}
	var stat unix.Statx_t
	err = unix.Statx(fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_TYPE|unix.STATX_MNT_ID, &stat)
	if err != nil || stat.Mnt_id != uint64(mountID) || stat.Mode&unix.S_IFMT != unix.S_IFDIR {
		_ = unix.Close(fd)
		return -1
	}
	return fd
}
