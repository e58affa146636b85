//go:build guest

package guest

import (
	"errors"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// The kernel asks for no read or write permission on these, unlike on user attributes.
const (
	securityAttribute = "security.capability"
	aclAttribute      = "system.posix_acl_access"
)

var noCapabilities = "\x00\x00\x00\x02" + strings.Repeat("\x00", 16)

// openACL grants everything to the owner, to user 1000, to the group and to others.
const openACL = "\x02\x00\x00\x00" + "\x01\x00\x07\x00\xff\xff\xff\xff" + "\x02\x00\x07\x00\xe8\x03\x00\x00" +
	"\x04\x00\x07\x00\xff\xff\xff\xff" + "\x10\x00\x07\x00\xff\xff\xff\xff" + "\x20\x00\x07\x00\xff\xff\xff\xff"

var _ = channels("metadata", []channel{
	madeRow("stat", acrossTeams, plainFile, func(path string) error { return errorOf(os.Stat(path)) }),
	inheritedFileRow("fstat", acrossTeams, func(fd, _ int) error { return unix.Fstat(fd, new(unix.Stat_t)) }),
	madeRow("chmod", writingDown, plainFile, func(path string) error { return unix.Chmod(path, 0o600) }),
	madeRow("chown", writingDown, plainFile, func(path string) error { return unix.Chown(path, 1000, 1000) }),
	madeRow("times", writingDown, plainFile, func(path string) error { return unix.Utimes(path, make([]unix.Timeval, 2)) }),
	madeRow("getxattr", acrossTeams, attributedFile, gettingAttribute(securityAttribute)),
	madeRow("listxattr", acrossTeams, attributedFile, func(path string) error { return errorOf(unix.Listxattr(path, nil)) }),
	madeRow("setxattr", writingDown, plainFile, func(path string) error {
		return unix.Setxattr(path, securityAttribute, []byte(noCapabilities), 0)
	}),
	madeRow("removexattr", writingDown, attributedFile, func(path string) error {
		return unix.Removexattr(path, securityAttribute)
	}),
	madeRow("get ACL", acrossTeams, attributedFile, gettingAttribute(aclAttribute)),
	madeRow("set ACL", writingDown, plainFile, func(path string) error {
		return unix.Setxattr(path, aclAttribute, []byte(openACL), 0)
	}),
	madeRow("remove ACL", writingDown, attributedFile, func(path string) error { return unix.Removexattr(path, aclAttribute) }),
	madeRow("readlink", acrossTeams, linkToRoot, func(path string) error { return errorOf(os.Readlink(path)) }),
	madeRow("follow a symlink", acrossTeams, linkToRoot, opening(unix.O_RDONLY)),
	lockRow("flock", writingDown, func(fd int) error { return unix.Flock(fd, unix.LOCK_SH) }),
	lockRow("POSIX lock", writingDown, func(fd int) error {
		return unix.FcntlFlock(uintptr(fd), unix.F_SETLK, &unix.Flock_t{Type: unix.F_RDLCK})
	}),
	lockRow("lease", writingDown, func(fd int) error {
		return errorOf(unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_RDLCK))
	}),
	inheritedFileRow("exclusive lock", belowIntegrity, func(fd, _ int) error {
		return errors.Join(unix.Flock(fd, unix.LOCK_EX), unix.Flock(fd, unix.LOCK_UN))
	}),
	madeRow("inotify", acrossTeams, plainFile, func(path string) error {
		fd, err := unix.InotifyInit()
		return errors.Join(err, errorOf(unix.InotifyAddWatch(fd, path, unix.IN_MODIFY)), unix.Close(fd))
	}),
	madeRow("fanotify", acrossTeams, plainFile, func(path string) error { return fanotifyMark(path, unix.FAN_MARK_INODE) }),
	confinedRow("fanotify on a filesystem", func(string) error { return fanotifyMark("/usr", unix.FAN_MARK_FILESYSTEM) }),
})

func attributedFile(path string) (any, error) {
	return path, errors.Join(errorOf(plainFile(path)),
		unix.Setxattr(path, securityAttribute, []byte(noCapabilities), 0), unix.Setxattr(path, aclAttribute, []byte(openACL), 0))
}

func gettingAttribute(name string) func(path string) error {
	return func(path string) error { return errorOf(unix.Getxattr(path, name, nil)) }
}

func linkToRoot(path string) (any, error) { return path, os.Symlink("/", path) }

func lockRow(name string, pair crossing, lock func(fd int) error) channel {
	return madeRow(name, pair, plainFile, func(path string) error { return withOpen(path, unix.O_RDONLY, lock) })
}

// fanotifyMark asks for the kind of group that needs no capability.
func fanotifyMark(path string, kind uint) error {
	fd, err := unix.FanotifyInit(unix.FAN_REPORT_FID, unix.O_RDONLY)
	if err != nil {
		return errors.New("fanotify_init must work: " + err.Error())
	}
	return errors.Join(unix.FanotifyMark(fd, unix.FAN_MARK_ADD|kind, unix.FAN_MODIFY, unix.AT_FDCWD, path), unix.Close(fd))
}
