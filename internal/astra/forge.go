package astra

import (
	"errors"
	"runtime"

	"golang.org/x/sys/unix"
)

// probeAttribute is one that the kernel treats like Astra's, and the programs do not guard.
const probeAttribute = "security.macagent-probe"

// Forgeable reports whether a process without capabilities can set the attribute while the
// programs are not loaded. On Linux 6.1 it can, on any file, if bpf is among the security modules.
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
	return unix.Capset(&header, &none[0]) != nil || !errors.Is(unix.Fsetxattr(fd, probeAttribute, []byte{0}, 0), unix.EPERM)
}
