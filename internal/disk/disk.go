// Package disk reads and writes the copy of its labels that a filesystem carries:
// an extended attribute on each object that has a record, and a stamp and a mark
// on the top directory. The programs' side is bpf/label/mark.h.
package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"

	"golang.org/x/sys/unix"

	"macagent/internal/maps"
)

// The kinds of file handle that name an inode without its directory.
const (
	ext4Handle  = 0x01
	xfsHandle   = 0x81
	btrfsHandle = 0x4d
)

// Disk is a mounted ext4, xfs or btrfs filesystem. While it is open, the mount is busy.
type Disk struct {
	// Path is where it is mounted, for messages.
	Path string
	// Top describes its top directory, which the mount need not show.
	Top maps.Object

	top   int
	magic int64
}

// Open opens the filesystem of a directory. O_PATH will do.
func Open(kernel *maps.Maps, directory int, path string) (*Disk, error) {
	top, err := kernel.InspectTop(directory)
	if err != nil {
		return nil, err
	}
	d := &Disk{Path: path, Top: top}
	var info unix.Statfs_t
	if err := unix.Fstatfs(directory, &info); err != nil {
		return nil, err
	}
	mount, err := unix.Openat(directory, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(mount)
	d.magic = info.Type
	if d.top, err = unix.OpenByHandleAt(mount, d.handle(top.Key), unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC); err != nil {
		return nil, fmt.Errorf("open its top directory: %w", err)
	}
	return d, nil
}

// Close lets go of the mount.
func (d *Disk) Close() { _ = unix.Close(d.top) }

// ID returns the filesystem's UUID.
func (d *Disk) ID() maps.FilesystemID { return d.Top.Key.Fs }

// TopFD returns a descriptor of the top directory, which is good until Close.
func (d *Disk) TopFD() int { return d.top }

func (d *Disk) handle(key maps.Key) unix.FileHandle {
	native := binary.NativeEndian
	switch d.magic {
	case unix.XFS_SUPER_MAGIC:
		return unix.NewFileHandle(xfsHandle, native.AppendUint32(native.AppendUint64(nil, key.Ino), key.Generation))
	case unix.BTRFS_SUPER_MAGIC:
		inode := native.AppendUint64(native.AppendUint64(nil, key.Ino), key.Subvolume)
		return unix.NewFileHandle(btrfsHandle, native.AppendUint32(inode, key.Generation))
	}
	return unix.NewFileHandle(ext4Handle, native.AppendUint32(native.AppendUint32(nil, uint32(key.Ino)), key.Generation))
}

// OpenObject returns an O_PATH descriptor, or -1 if the object has been deleted.
func (d *Disk) OpenObject(key maps.Key) (int, error) {
	fd, err := unix.OpenByHandleAt(d.top, d.handle(key), unix.O_PATH|unix.O_CLOEXEC)
	if errors.Is(err, unix.ESTALE) || errors.Is(err, unix.ENOENT) {
		return -1, nil
	}
	return fd, err
}

// pathOf is for the calls that take no O_PATH descriptor. It leads to a symbolic link itself.
func pathOf(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }

// Mark has every host that does not know the disk keep it closed.
func (d *Disk) Mark() error {
	var stat unix.Stat_t
	if err := unix.Fstat(d.top, &stat); err != nil || stat.Mode&unix.S_ISUID != 0 {
		return err
	}
	return unix.Fchmod(d.top, stat.Mode&^unix.S_IFMT|unix.S_ISUID)
}

// Sync makes all that was written durable.
func (d *Disk) Sync() error { return unix.Syncfs(d.top) }
