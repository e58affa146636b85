package astra

import (
	"errors"
	"runtime"

	"golang.org/x/sys/unix"
)

// Forgeable reports whether this kernel lets a process without capabilities set
// the attribute. Linux 6.1 does, on any file, while bpf is among its security modules.
func Forgeable() bool {
	fd, err := unix.MemfdCreate("macagent-probe", unix.MFD_CLOEXEC)
	if err != nil {
		return true
	}
	defer unix.Close(fd)
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var own [2]unix.CapUserData
	runtime.LockOSThread()
	defer func() {
		// Otherwise the thread stays locked, and so ends with its goroutine.
		if own[0].Permitted == 0 || unix.Capset(&header, &own[0]) == nil {
			runtime.UnlockOSThread()
		}
	}()
	if unix.Capget(&header, &own[0]) != nil {
		return true
	}
	none := own
	none[0].Effective, none[1].Effective = 0, 0
	return unix.Capset(&header, &none[0]) != nil || !errors.Is(unix.Fsetxattr(fd, Attribute, []byte{0}, 0), unix.EPERM)
}
