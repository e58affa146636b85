package vm

import (
	"errors"
	"fmt"
	"net"
	"os"
)

// Plug is one end of a cable. The guest that is given it has it as eth0 after `modprobe virtio_net`.
type Plug struct {
	// Capture, if set, is a file on the host that gets every frame, in pcap's format.
	Capture string

	socket *os.File
	number int
}

// NewCable joins two guests, and nothing else, through a connection on the host's loopback.
// Booting a guest uses its plug up.
func NewCable() (a, b *Plug, err error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, nil, err
	}
	defer listener.Close()
	dialled, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	if err != nil {
		return nil, nil, err
	}
	defer dialled.Close()
	accepted, err := listener.AcceptTCP()
	if err != nil {
		return nil, nil, err
	}
	defer accepted.Close()
	if accepted.RemoteAddr().String() != dialled.LocalAddr().String() {
		return nil, nil, errors.New("another program has connected to the guests' cable")
	}
	a, b = &Plug{number: 1}, &Plug{number: 2}
	if a.socket, err = dialled.File(); err != nil {
		return nil, nil, err
	}
	if b.socket, err = accepted.File(); err != nil {
		return nil, nil, errors.Join(err, a.socket.Close())
	}
	return a, b, nil
}

// qemu expects the socket as the first descriptor after the standard ones.
func (p *Plug) qemu() []string {
	args := []string{
		"-netdev", "socket,id=cable,fd=3",
		"-device", fmt.Sprintf("virtio-net-pci,netdev=cable,romfile=,mac=52:54:00:00:00:%02x", p.number),
	}
	if p.Capture != "" {
		args = append(args, "-object", "filter-dump,id=capture,netdev=cable,file="+escapeCommas(p.Capture))
	}
	return args
}
