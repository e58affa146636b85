// Package resolve finds files on behalf of another process: from its root and
// working directory, one component at a time, and with no limit on depth.
package resolve

import (
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// Node is an object held by an O_PATH descriptor.
type Node struct {
	FD   int
	Stat unix.Statx_t
}

// ID tells an object from every other that exists at the same time.
type ID struct{ Dev, Ino uint64 }

// At opens one entry of a directory without following it if it is a link.
func At(dirFD int, name string) (*Node, error) { return openAt(dirFD, name, unix.O_NOFOLLOW) }

// Dup returns a Node of its own for what fd refers to.
func Dup(fd int) (*Node, error) {
	own, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return adopt(own)
}

func openAt(dirFD int, name string, flags int) (*Node, error) {
	for {
		fd, err := unix.Openat(dirFD, name, flags|unix.O_PATH|unix.O_CLOEXEC, 0)
		switch err {
		case nil:
			return adopt(fd)
		case unix.EINTR:
		default:
			return nil, err
		}
	}
}

func adopt(fd int) (*Node, error) {
	n := &Node{FD: fd}
	if err := unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_BASIC_STATS|unix.STATX_MNT_ID, &n.Stat); err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

// Close releases the descriptor. It may be called again, and on nil.
func (n *Node) Close() {
	if n != nil && n.FD >= 0 {
		_ = unix.Close(n.FD)
		n.FD = -1
	}
}

// ID returns the object's identity, whatever mount it was reached through.
func (n *Node) ID() ID { return ID{unix.Mkdev(n.Stat.Dev_major, n.Stat.Dev_minor), n.Stat.Ino} }

// IsDir reports whether n is a directory.
func (n *Node) IsDir() bool { return n.Stat.Mode&unix.S_IFMT == unix.S_IFDIR }

// IsLink reports whether n is a symbolic link.
func (n *Node) IsLink() bool { return n.Stat.Mode&unix.S_IFMT == unix.S_IFLNK }

// OnProc reports whether n is in a proc filesystem.
func (n *Node) OnProc() bool {
	var fs unix.Statfs_t
	return unix.Fstatfs(n.FD, &fs) == nil && fs.Type == unix.PROC_SUPER_MAGIC
}

// Target returns the text of a symbolic link.
func (n *Node) Target() (string, error) {
	buffer := make([]byte, unix.PathMax)
	size, err := unix.Readlinkat(n.FD, "", buffer)
	if err != nil {
		return "", err
	}
	return string(buffer[:size]), nil
}

// Location returns the absolute path that the kernel shows for n, or fallback
// if it has none short enough.
func (n *Node) Location(fallback string) string {
	if path, err := os.Readlink(fmt.Sprint("/proc/self/fd/", n.FD)); err == nil {
		return path
	}
	return fallback
}

// Names returns the entries of a directory in byte order.
func (n *Node) Names() ([]string, error) {
	fd, err := unix.Openat(n.FD, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	dir := os.NewFile(uintptr(fd), "directory")
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	slices.Sort(names)
	return names, err
}

func (n *Node) samePlace(o *Node) bool { return n.ID() == o.ID() && n.Stat.Mnt_id == o.Stat.Mnt_id }
