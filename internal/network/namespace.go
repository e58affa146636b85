package network

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"golang.org/x/sys/unix"
)

const (
	ownNamespace = "/proc/thread-self/ns/net"
	// initialUserNamespace is the inode number that the kernel gives it.
	initialUserNamespace = 0xeffffffd
)

// namespace is an open network namespace. Holding one keeps it alive, so none is held for long.
type namespace struct {
	*os.File
	inode uint32
}

func inodeAt(path string) (uint32, error) {
	var status unix.Stat_t
	err := unix.Stat(path, &status)
	return uint32(status.Ino), err
}

func openNamespace(path string) (*namespace, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	var status unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &status); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &namespace{file, uint32(status.Ino)}, nil
}

// findNamespaces returns a path to each one that has a process or a name, by inode number.
func findNamespaces() map[uint32]string {
	found := map[uint32]string{}
	for _, pattern := range []string{"/run/netns/*", "/run/docker/netns/*", "/proc/[0-9]*/ns/net"} {
		paths, _ := filepath.Glob(pattern) // the patterns are valid
		for _, path := range paths {
			if inode, err := inodeAt(path); err == nil && found[inode] == "" {
				found[inode] = path
			}
		}
	}
	return found
}

// inside runs do on a thread that is in the namespace meanwhile.
func (n *namespace) inside(do func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		home, err := os.Open(ownNamespace)
		if err == nil {
			defer home.Close()
			err = unix.Setns(int(n.Fd()), unix.CLONE_NEWNET)
		}
		if err != nil {
			runtime.UnlockOSThread()
			result <- fmt.Errorf("enter a network namespace: %w", err)
			return
		}
		err = do()
		if unix.Setns(int(home.Fd()), unix.CLONE_NEWNET) == nil { // or else the thread ends here
			runtime.UnlockOSThread()
		}
		result <- err
	}()
	return <-result
}

// cookie tells the namespace from any other that has had its inode number.
func (n *namespace) cookie() (cookie uint64, _ error) {
	err := n.inside(func() error {
		fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		cookie, err = unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
		return err
	})
	return cookie, err
}

// isAdministrators reports whether only 0:High:0 may configure the namespace.
func (n *namespace) isAdministrators() bool {
	owner, err := unix.IoctlRetInt(int(n.Fd()), unix.NS_GET_USERNS)
	if err != nil {
		return false
	}
	defer unix.Close(owner)
	var status unix.Stat_t
	return unix.Fstat(owner, &status) == nil && status.Ino == initialUserNamespace
}
