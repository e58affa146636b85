package resolve

import (
	"errors"
	"fmt"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// User is whose ordinary permissions apply to a search.
type User struct {
	UID, GID uint32
	Groups   []int
}

// PeerUser returns who connected to the Unix socket connFD.
func PeerUser(connFD int) (User, error) {
	cred, err := unix.GetsockoptUcred(connFD, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return User{}, err
	}
	for groups := make([]uint32, 32); ; {
		size := uint32(4 * len(groups))
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(connFD), unix.SOL_SOCKET, unix.SO_PEERGROUPS,
			uintptr(unsafe.Pointer(&groups[0])), uintptr(unsafe.Pointer(&size)), 0)
		if errno == unix.ERANGE {
			groups = make([]uint32, size/4)
			continue
		}
		if errno != 0 {
			return User{}, errno
		}
		user := User{UID: cred.Uid, GID: cred.Gid}
		for _, group := range groups[:size/4] {
			user.Groups = append(user.Groups, int(group))
		}
		return user, nil
	}
}

// Do runs work on a thread that has the user's access to files and no more.
// Goroutines that work starts are not so limited. It does nothing special for
// root, or for the user that this process is.
func (u User) Do(work func() error) (err error) {
	if u.UID == 0 || int(u.UID) == unix.Geteuid() {
		return work()
	}
	ownGroups, err := unix.Getgroups()
	if err != nil {
		return err
	}
	runtime.LockOSThread()
	defer func() {
		own := User{uint32(unix.Geteuid()), uint32(unix.Getegid()), ownGroups}
		if restoreErr := own.assume(); restoreErr != nil {
			// The thread stays locked, and so ends with its goroutine.
			err = errors.Join(err, restoreErr)
			return
		}
		runtime.UnlockOSThread()
	}()
	if err := u.assume(); err != nil {
		return err
	}
	return work()
}

// assume changes this thread alone. A change of fsuid from or to 0 also drops
// or restores the capabilities that override file permissions.
func (u User) assume() error {
	if err := unix.Setgroups(u.Groups); err != nil {
		return fmt.Errorf("take the groups of uid %d: %w", u.UID, err)
	}
	// These calls report no failure; a second one returns what the first left.
	_, _ = unix.SetfsgidRetGid(int(u.GID))
	_, _ = unix.SetfsuidRetUid(int(u.UID))
	gid, _ := unix.SetfsgidRetGid(-1)
	uid, _ := unix.SetfsuidRetUid(-1)
	if uid != int(u.UID) || gid != int(u.GID) {
		return fmt.Errorf("act as uid %d and gid %d: %w", u.UID, u.GID, unix.EPERM)
	}
	return usePtraceCapability(int(u.UID) == unix.Geteuid())
}

// usePtraceCapability switches the one capability that a change of fsuid leaves
// and that opens files: those of processes that /proc's hidepid conceals.
func usePtraceCapability(use bool) error {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if err := unix.Capget(&header, &sets[0]); err != nil {
		return err
	}
	const bit = 1 << unix.CAP_SYS_PTRACE
	if sets[0].Effective &^= bit; use {
		sets[0].Effective |= sets[0].Permitted & bit
	}
	return unix.Capset(&header, &sets[0])
}
