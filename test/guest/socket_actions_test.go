//go:build guest

package guest

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// socketKind is the three arguments of socket(2).
type socketKind struct{ family, style, protocol int }

var (
	unixStream    = socketKind{unix.AF_UNIX, unix.SOCK_STREAM, 0}
	unixSeqpacket = socketKind{unix.AF_UNIX, unix.SOCK_SEQPACKET, 0}
	unixDatagram  = socketKind{unix.AF_UNIX, unix.SOCK_DGRAM, 0}
	tcp4          = socketKind{unix.AF_INET, unix.SOCK_STREAM, 0}
	tcp6          = socketKind{unix.AF_INET6, unix.SOCK_STREAM, 0}
	udp4          = socketKind{unix.AF_INET, unix.SOCK_DGRAM, 0}
	udp6          = socketKind{unix.AF_INET6, unix.SOCK_DGRAM, 0}
)

// doer is a Subject or a Worker.
type doer interface {
	Do(action Action, args ...any) *Outcome
}

// socket is a descriptor in a worker. Its methods are the system calls of the same names.
type socket struct {
	in doer
	fd string
}

func (k socketKind) try(in doer) *Outcome { return in.Do(sockOpen, k.family, k.style, k.protocol) }
func (k socketKind) open(in doer) socket  { return socket{in, k.try(in).Allowed().Output} }

// serve returns a socket that is bound and, unless it is for datagrams, listening.
func (k socketKind) serve(in doer, address string) socket {
	s := k.open(in)
	s.do(sockBind, address).Allowed()
	if k.style != unix.SOCK_DGRAM {
		s.do(sockListen).Allowed()
	}
	return s
}

func (s socket) do(action Action, args ...any) *Outcome {
	return s.in.Do(action, append([]any{s.fd}, args...)...)
}

func (s socket) accept() socket { return socket{s.in, s.do(sockAccept).Allowed().Output} }

// talk sends the server a message. If that works, it checks that the message and an answer arrive.
func (k socketKind) talk(in doer, server socket, address string) *Outcome {
	client := k.open(in)
	if k == unixDatagram {
		client.do(sockBind, "@"+uniqueName("client")).Allowed()
	}
	var attempt *Outcome
	if k.style == unix.SOCK_DGRAM {
		attempt = client.do(sockSend, "question", address)
	} else if attempt = client.do(sockConnect, address); attempt.Err == nil {
		server = server.accept()
		client.do(sockWrite, "question").Allowed()
	}
	if attempt.Err == nil {
		server.do(sockAnswer).Prints("question")
		client.do(sockReceive).Prints("answer")
	}
	return attempt
}

// socketAddress reads IP:PORT, a netlink port number, a path or an @abstract name.
func socketAddress(text string) unix.Sockaddr {
	if ip, err := netip.ParseAddrPort(text); err == nil && ip.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: ip.Addr().As4(), Port: int(ip.Port())}
	} else if err == nil {
		return &unix.SockaddrInet6{Addr: ip.Addr().As16(), Port: int(ip.Port())}
	}
	if port, err := strconv.ParseUint(text, 10, 32); err == nil {
		return &unix.SockaddrNetlink{Pid: uint32(port)}
	}
	return &unix.SockaddrUnix{Name: text}
}

// freshPort returns the IP address with a port that no test has used.
func freshPort(ip string) string {
	lastPort++
	return netip.AddrPortFrom(netip.MustParseAddr(ip), lastPort).String()
}

var lastPort uint16 = 20000

// onSocket registers an action whose first argument is a descriptor.
func onSocket(name string, do func(c *Call, fd int) error) Action {
	return action("socket-"+name, func(c *Call) error { return do(c, c.Int(0)) })
}

// awaitInput keeps a test that fails from hanging.
func awaitInput(fd int) error {
	for {
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(patience.Milliseconds()/3))
		if err == nil && ready == 0 {
			return os.ErrDeadlineExceeded
		} else if !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func receiveNow(c *Call, fd, flags int) (unix.Sockaddr, error) {
	buffer := make([]byte, 2048)
	n, from, err := unix.Recvfrom(fd, buffer, flags|unix.MSG_DONTWAIT)
	fmt.Fprintf(c, "%s", buffer[:max(n, 0)])
	return from, err
}

func receiveNext(c *Call, fd int) (unix.Sockaddr, error) {
	if err := awaitInput(fd); err != nil {
		return nil, err
	}
	return receiveNow(c, fd, 0)
}

func onlyError[T any](_ T, err error) error { return err }

var (
	sockOpen = action("socket-open", func(c *Call) error {
		fd, err := unix.Socket(c.Int(0), c.Int(1)|unix.SOCK_CLOEXEC, c.Int(2))
		fmt.Fprint(c, fd)
		return err
	})
	sockBind     = onSocket("bind", func(c *Call, fd int) error { return unix.Bind(fd, socketAddress(c.Args[1])) })
	sockConnect  = onSocket("connect", func(c *Call, fd int) error { return unix.Connect(fd, socketAddress(c.Args[1])) })
	sockListen   = onSocket("listen", func(_ *Call, fd int) error { return unix.Listen(fd, 8) })
	sockShutdown = onSocket("shutdown", func(_ *Call, fd int) error { return unix.Shutdown(fd, unix.SHUT_WR) })
	sockClose    = onSocket("close", func(_ *Call, fd int) error { return unix.Close(fd) })
	sockNoWait   = onSocket("no-wait", func(_ *Call, fd int) error { return unix.SetNonblock(fd, true) })
	sockWrite    = onSocket("write", func(c *Call, fd int) error { return onlyError(unix.Write(fd, []byte(c.Args[1]))) })
	sockRead     = onSocket("read", func(_ *Call, fd int) error { return onlyError(unix.Read(fd, make([]byte, 1))) })
	sockQueued   = onSocket("queued", func(_ *Call, fd int) error { return onlyError(unix.IoctlGetInt(fd, unix.SIOCINQ)) })
	sockReceive  = onSocket("receive", func(c *Call, fd int) error { return onlyError(receiveNext(c, fd)) })
	sockPoll     = onSocket("poll", func(c *Call, fd int) error { return onlyError(receiveNow(c, fd, 0)) })
	sockErrors   = onSocket("errors", func(c *Call, fd int) error { return onlyError(receiveNow(c, fd, unix.MSG_ERRQUEUE)) })
	sockAccept   = onSocket("accept", func(c *Call, fd int) error {
		if err := awaitInput(fd); err != nil {
			return err
		}
		accepted, _, err := unix.Accept4(fd, unix.SOCK_CLOEXEC)
		fmt.Fprint(c, accepted)
		return err
	})
	// sockSend takes the text, then perhaps an address, then perhaps flags.
	sockSend = onSocket("send", func(c *Call, fd int) error {
		var to unix.Sockaddr
		var flags int
		if len(c.Args) > 2 {
			to = socketAddress(c.Args[2])
		}
		if len(c.Args) > 3 {
			flags = c.Int(3)
		}
		return unix.Sendmsg(fd, []byte(c.Args[1]), nil, to, flags)
	})
	sockAnswer = onSocket("answer", func(c *Call, fd int) error {
		from, err := receiveNext(c, fd)
		if err != nil {
			return err
		}
		if style, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE); style != unix.SOCK_DGRAM {
			from = nil
		}
		return unix.Sendmsg(fd, []byte("answer"), nil, from, 0)
	})
	sockGetOption = onSocket("get-option", func(c *Call, fd int) error {
		return onlyError(unix.GetsockoptInt(fd, c.Int(1), c.Int(2)))
	})
	sockSetOption = onSocket("set-option", func(c *Call, fd int) error {
		return unix.SetsockoptString(fd, c.Int(1), c.Int(2), c.Args[3])
	})
	// sockDonate sends one end of a new socketpair, with a byte waiting in it, to an address.
	sockDonate = onSocket("donate", func(c *Call, fd int) error {
		pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		return errors.Join(onlyError(unix.Write(pair[0], []byte("x"))),
			unix.Sendmsg(fd, []byte("x"), unix.UnixRights(pair[1]), socketAddress(c.Args[1]), 0))
	})
	sockCollect = onSocket("collect", func(c *Call, fd int) error {
		control := make([]byte, unix.CmsgSpace(4))
		_, _, _, _, err := unix.Recvmsg(fd, make([]byte, 1), control, unix.MSG_DONTWAIT|unix.MSG_CMSG_CLOEXEC)
		fmt.Fprint(c, binary.NativeEndian.Uint32(control[unix.CmsgLen(0):]))
		return err
	})
	leaveNetwork = action("leave-network", func(*Call) error { return unix.Unshare(unix.CLONE_NEWNET) })
	runScript    = action("run-script", func(c *Call) error {
		cmd := exec.Command("sh", "-ec", strings.Join(c.Args, "\n"))
		cmd.Stdout, cmd.Stderr = c, c
		return cmd.Run()
	})
)

// intOption is the value of a socket option that takes an int.
func intOption(value uint32) string { return string(binary.NativeEndian.AppendUint32(nil, value)) }
