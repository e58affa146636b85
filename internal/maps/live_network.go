package maps

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// networkLive has the programs at the root of the cgroup tree refuse the agent
// a connect to port 0. They are asked before any route is looked for, so this
// needs no network and sends nothing.
func networkLive() error {
	for _, probe := range []struct {
		program string
		family  int
		address unix.Sockaddr
	}{
		{"connect4", unix.AF_INET, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}},
		{"connect6", unix.AF_INET6, &unix.SockaddrInet6{Addr: [16]byte{15: 1}}},
	} {
		fd, err := unix.Socket(probe.family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if errors.Is(err, unix.EAFNOSUPPORT) {
			continue
		} else if err != nil {
			return fmt.Errorf("create a socket to test the hooks with: %w", err)
		}
		err = unix.Connect(fd, probe.address)
		_ = unix.Close(fd) // nothing was sent
		if !errors.Is(err, callDone) {
			return fmt.Errorf("the %s program did not refuse a test connection", probe.program)
		}
	}
	return nil
}
