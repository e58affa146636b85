package sessionlog

import (
	"bufio"
	"errors"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

const (
	systemLog  = "/dev/log"
	relayLimit = 10 * time.Second
)

// relay passes lines on to the system log under their sender's name. They come
// from a login program, which shares the mounts of the session that it opened.
func relay(conn *net.UnixConn) error {
	var sender *unix.Ucred
	err := withFD(conn, func(fd int) (err error) {
		sender, err = unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		return err
	})
	if err != nil {
		return err
	}
	out, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(out)
	limit := unix.NsecToTimeval(relayLimit.Nanoseconds())
	if err := unix.SetsockoptTimeval(out, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &limit); err != nil {
		return err
	}
	lines := bufio.NewScanner(conn)
	lines.Split(splitLines)
	for lines.Scan() {
		if len(lines.Bytes()) == 0 {
			continue
		}
		if err := sendAs(out, sender, lines.Bytes()); err != nil {
			return err
		}
	}
	return nil
}

func sendAs(out int, sender *unix.Ucred, line []byte) error {
	for {
		switch err := unix.Sendmsg(out, line, unix.UnixCredentials(sender), &unix.SockaddrUnix{Name: systemLog}, 0); {
		case errors.Is(err, unix.EINTR):
		case errors.Is(err, unix.ESRCH) && int(sender.Pid) != unix.Getpid():
			sender.Pid = int32(unix.Getpid()) // It has ended. Its uid still stands.
		default:
			return err
		}
	}
}

func withFD(conn *net.UnixConn, use func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var useErr error
	err = raw.Control(func(fd uintptr) { useErr = use(int(fd)) })
	return errors.Join(err, useErr)
}
