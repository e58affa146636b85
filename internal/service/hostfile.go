package service

import (
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"macagent/internal/events/query"
	"macagent/internal/maps"
)

// hostMount is a line of the agent's mountinfo.
type hostMount struct{ device, point, kind string }

// labelsFiles reports whether each file can have a label. The others include
// those on which a look-up can wait for a server for ever.
func (m hostMount) labelsFiles() bool {
	return slices.Contains([]string{"ext2", "ext3", "ext4", "xfs", "btrfs", "tmpfs", "devtmpfs", "rootfs"}, m.kind)
}

func hostMounts() (mounts []hostMount) {
	table, _ := mountinfo.GetMounts(nil) // with none, no file is found
	for _, mount := range table {
		mounts = append(mounts, hostMount{fmt.Sprintf("%d:%d", mount.Major, mount.Minor), mount.Mountpoint, mount.FSType})
	}
	return mounts
}

// Find tries the path itself, and then asks each of the host's mounts of the
// filesystem for its name of the file.
func (h *reportHost) Find(path string, id maps.FileID) *query.File {
	if file := h.fileAt(path, id); file != nil || id == (maps.FileID{}) {
		return file
	}
	device := fmt.Sprintf("%d:%d", unix.Major(id.StatDevice()), unix.Minor(id.StatDevice()))
	for _, mount := range h.mounts {
		if mount.device == device && mount.labelsFiles() {
			if file := h.fileAt(mount.nameOf(id), id); file != nil {
				return file
			}
		}
	}
	return nil
}

func (h *reportHost) fileAt(path string, id maps.FileID) *query.File {
	var deepest hostMount
	for _, mount := range h.mounts {
		if len(mount.point) >= len(deepest.point) && strings.HasPrefix(path+"/", strings.TrimSuffix(mount.point, "/")+"/") {
			deepest = mount
		}
	}
	if !deepest.labelsFiles() {
		return nil
	}
	// The path may be a user's to change, and must not come to name a system file.
	fd, err := unix.Openat2(unix.AT_FDCWD, path, &unix.OpenHow{
		Flags: unix.O_PATH | unix.O_NOFOLLOW | unix.O_CLOEXEC, Resolve: unix.RESOLVE_NO_SYMLINKS,
	})
	if err != nil {
		return nil
	}
	defer unix.Close(fd)
	var stat unix.Stat_t
	object, err := h.agent.deps.Maps.Inspect(fd)
	if err != nil || unix.Fstat(fd, &stat) != nil {
		return nil
	}
	// A device number may change at a reboot, and btrfs has one for each subvolume.
	same := stat.Ino == id.Inode && (stat.Dev == id.StatDevice() || object.Kind == maps.Durable && object.Key.Generation == id.Generation)
	if !same && id != (maps.FileID{}) {
		return nil
	}
	return &query.File{Path: path, Object: object}
}

// nameOf returns the file's path through the mount, or "". The kernel knows the
// path of any directory, and of another file while that is in its cache. tmpfs
// knows none.
func (m hostMount) nameOf(id maps.FileID) string {
	top, err := unix.Open(m.point, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer unix.Close(top)
	handle, _, err := unix.NameToHandleAt(top, "", unix.AT_EMPTY_PATH)
	if err != nil {
		return ""
	}
	fd, err := unix.OpenByHandleAt(top, handleLike(handle, id), unix.O_PATH|unix.O_CLOEXEC)
	if err != nil {
		return ""
	}
	defer unix.Close(fd)
	name, _ := os.Readlink("/proc/self/fd/" + strconv.Itoa(fd)) // empty on error
	return name
}

// handleLike puts the file's numbers into a handle of the same filesystem.
func handleLike(model unix.FileHandle, id maps.FileID) unix.FileHandle {
	order, bytes := binary.NativeEndian, slices.Clone(model.Bytes())
	switch {
	case len(bytes) == 8: // ext4, and xfs with short numbers
		order.PutUint32(bytes, uint32(id.Inode))
		order.PutUint32(bytes[4:], id.Generation)
	case len(bytes) >= 12: // xfs, and btrfs with the mount's subvolume in between
		order.PutUint64(bytes, id.Inode)
		order.PutUint32(bytes[len(bytes)-4:], id.Generation)
	}
	return unix.NewFileHandle(model.Type(), bytes)
}
