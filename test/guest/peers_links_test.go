//go:build guest

package guest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// plumbing defines shell functions. "ips NETWORK COMMAND..." runs ip's commands in one process, and
// "host" stands for the host's network.
const plumbing = `
	ips() {
		[ $1 = host ] && where= || where="-n $1"
		shift
		printf '%s\n' "$@" | ip $where -batch -
	}
	network() {
		for name; do
			ip netns add $name
			nsenter --net=/run/netns/$name sh -c 'echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad; ip link set lo up'
		done
	}
	# number NETWORK INTERFACE SUBNET HOST
	number() { ips $1 "link set $2 up" "address add 10.0.$3.$4/24 dev $2" "address add 2001:db8:a:$3::$4/64 dev $2 nodad"; }
	echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad
`

func numbered(subnet, host int) []string {
	return []string{fmt.Sprintf("10.0.%d.%d", subnet, host), fmt.Sprintf("2001:db8:a:%d::%d", subnet, host)}
}

// plumb runs a script that makes namespaces, and interfaces whose names start with "t-".
func (h *Host) plumb(script string) {
	h.t.Helper()
	h.t.Cleanup(func() {
		h.stopWorkers()
		h.Shell(`for link in /sys/class/net/t-*; do ip link delete ${link##*/} 2>/dev/null || true; done; ip -all netns delete`).Succeeds()
	})
	h.Shell(plumbing + script).Succeeds()
}

// noOffload has an interface take only single packets with finished checksums, as `ethtool -K tx off`.
var noOffload = action("no-offload", func(c *Call) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	request := struct {
		name    [unix.IFNAMSIZ]byte
		command *[2]uint32
		_       [16]byte
	}{command: &[2]uint32{unix.ETHTOOL_STXCSUM, 0}}
	copy(request.name[:], c.Args[0])
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return errno
	}
	return nil
})

// serveEchoes returns at once, and echoes TCP and UDP at an address until its process ends.
var serveEchoes = action("serve-echoes", func(c *Call) error {
	listener, tcpErr := net.Listen("tcp", c.Args[0])
	datagrams, udpErr := net.ListenPacket("udp", c.Args[0])
	if err := errors.Join(tcpErr, udpErr); err != nil {
		return err
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = io.Copy(struct{ io.Writer }{conn}, conn) // the client sees any failure
			_ = conn.Close()
		}
	}()
	go func() {
		buffer := make([]byte, 1<<16)
		for n, from, err := datagrams.ReadFrom(buffer); err == nil; n, from, err = datagrams.ReadFrom(buffer) {
			_, _ = datagrams.WriteTo(buffer[:n], from)
		}
	}()
	return nil
})

// This is for a script, and takes several addresses.
var _ = action("keep-serving-echoes", func(c *Call) error {
	for _, address := range c.Args {
		if err := actions[serveEchoes](&Call{Args: []string{address}}); err != nil {
			return err
		}
	}
	fmt.Fprintln(c, "serving")
	select {}
})

// exchangeAllSizes takes the address of serveEchoes and the path's MTU. It sends every size near
// where one packet and two are full, and then a long stream.
var exchangeAllSizes = action("exchange-all-sizes", func(c *Call) error {
	data, mtu := make([]byte, 400<<10), c.Int(1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for _, protocol := range []string{"tcp", "udp"} {
		sizes := []int{map[string]int{"tcp": len(data), "udp": 30000}[protocol], 1}
		for short := 20; short < 110; short += sized(3, 1) {
			sizes = append(sizes, mtu-short, 2*(mtu-short))
		}
		conn, err := net.DialTimeout(protocol, c.Args[0], patience/3)
		if err != nil {
			return err
		}
		defer conn.Close()
		for _, size := range sizes {
			if err := exchange(conn, data[len(data)-size:]); err != nil {
				return fmt.Errorf("%d bytes of %s: %w", size, protocol, err)
			}
		}
	}
	return nil
})

func exchange(conn net.Conn, data []byte) error {
	if err := conn.SetDeadline(time.Now().Add(patience / 3)); err != nil {
		return err
	}
	written, back := make(chan error, 1), make([]byte, len(data))
	go func() { written <- onlyError(conn.Write(data)) }()
	if err := errors.Join(onlyError(io.ReadFull(conn, back)), <-written); err != nil {
		return err
	}
	if !bytes.Equal(back, data) {
		return errors.New("other bytes came back")
	}
	return nil
}

// sendBatch takes the address of serveEchoes and a size. It sends three datagrams of that size and a
// shorter one in one call, and reads their echoes.
var sendBatch = onSocket("send-batch", func(c *Call, fd int) error {
	size := c.Int(2)
	data := make([]byte, 3*size+99)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	err := errors.Join(unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT, size), unix.Sendto(fd, data, 0, socketAddress(c.Args[1])))
	for sent := range slices.Chunk(data, size) {
		var echo bytes.Buffer
		if err == nil {
			err = onlyError(receiveNext(&Call{Writer: &echo}, fd))
		}
		if err == nil && !bytes.Equal(echo.Bytes(), sent) {
			err = errors.New("other bytes came back")
		}
	}
	return err
})

// closesQuietly ends a connection as most do, with the last acknowledgement sent by no socket.
func closesQuietly(client, server Subject, ip string) {
	t := client.host.t
	t.Helper()
	tcp, _ := kindsFor(ip)
	address := freshPort(ip)
	listener, caller := tcp.serve(server, address), tcp.open(client)
	caller.do(sockConnect, address).Allowed()
	accepted := listener.accept()
	caller.do(sockClose).Allowed()
	accepted.do(sockReceive).Prints("")
	accepted.do(sockShutdown).Allowed()
	eventually(t, "the last acknowledgement", func() bool { return accepted.do(sockState).Output == fmt.Sprint(unix.BPF_TCP_CLOSE) })
}

var sockState = onSocket("state", func(c *Call, fd int) error {
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err == nil {
		fmt.Fprint(c, info.State)
	}
	return err
})

func carriesAllSizes(client, server Subject, mtu int, ips ...string) {
	client.host.t.Helper()
	for _, ip := range ips {
		address := freshPort(ip)
		server.Do(serveEchoes, address).Allowed()
		client.Do(exchangeAllSizes, address, mtu).Allowed()
	}
}

// keepsApart shows that a datagram gets to the server from its equal, and not from the other.
func keepsApart(equal, other, server Subject, ip string) {
	equal.host.t.Helper()
	_, udp := kindsFor(ip)
	address := freshPort(ip)
	receiver := udp.serve(server, address)
	udp.open(other).do(sockSend, "refused", address).events.Wait("a refused datagram", func(e Event) bool {
		return e.IsDenial() && e.Macagent.Subject == numeric(equal.host.t, other.label) && strings.Contains(e.Line, fmt.Sprint(portOf(address)))
	})
	udp.talk(equal, receiver, address).Allowed()
}

// widest has the longest option in each format.
const widest = "2:0:0x8000000000000001"

func everyAddress(ipv4Format string) string {
	return `peers:
  - {address: 10.0.0.0/16, format: ` + ipv4Format + `, levels: 0..2, categories: -1}
  - {address: "2001:db8:a::/48", format: calipso, doi: 7, levels: 0..2, categories: -1}`
}

// The switch has no classified socket, so it is no container, and what crosses it is on a wire.
const acrossASwitch = `network switch far
	ips host "link add t-near type veth peer name to-near netns switch"
	ips switch "link add to-far type veth peer name eth0 netns far" "link add br0 up type bridge" \
		"link set to-near up master br0" "link set to-far up master br0"
	number host t-near 1 1
	number far eth0 1 2
`

func TestFullSizePacketsReachAPeer(t *testing.T) {
	host := enforcingHost(t)
	host.plumb(acrossASwitch)
	host.setPeers(everyAddress("gost"))
	ends := func(host *Host) (near, far Subject) { return host.As(widest), host.As(widest).On("far") }

	host.Run("veth and a bridge", func(_ *testing.T, host *Host) {
		near, far := ends(host)
		carriesAllSizes(near, far, 1500, numbered(1, 2)...)
		for _, ip := range numbered(1, 2) {
			keepsApart(near, host.As("0"), far, ip)
			_, udp := kindsFor(ip)
			address := freshPort(ip)
			far.Do(serveEchoes, address).Allowed()
			for _, size := range []int{1000, map[socketKind]int{udp4: 1472, udp6: 1452}[udp]} {
				udp.open(near).do(sendBatch, address, size).Allowed()
			}
			closesQuietly(near, far, ip)
		}
		tcp4.open(near).do(sockConnect, freshPort("10.0.1.2")).Fails(unix.ECONNREFUSED)
		tcp6.open(near).do(sockConnect, freshPort(numbered(1, 2)[1])).Fails(unix.ECONNREFUSED)

		broadcaster := udp4.open(near)
		broadcaster.do(sockSetOption, unix.SOL_SOCKET, unix.SO_BROADCAST, intOption(1)).Allowed()
		broadcaster.do(sockSend, "news", freshPort("10.0.1.255")).Denied("level")
	})
	host.Run("no offload", func(_ *testing.T, host *Host) {
		near, far := ends(host)
		host.System().Do(noOffload, "t-near").Allowed()
		host.System().On("switch").Do(noOffload, "to-near").Allowed()
		carriesAllSizes(near, far, 1500, numbered(1, 2)...)
		host.applyPolicy(everyAddress("cipso, doi: 7")).Succeeds()
		carriesAllSizes(near, far, 1500, "10.0.1.2")
	})
	host.Run("WireGuard", func(_ *testing.T, host *Host) {
		host.Shell(plumbing+`cd $1; umask 077; wg genkey >near; wg genkey >far
			ips host "link add t-wg type wireguard"
			ips far "link add wg0 type wireguard"
			wg set t-wg private-key near listen-port 51820 peer $(wg pubkey <far) allowed-ips 0.0.0.0/0,::/0 endpoint 10.0.1.2:51820
			nsenter --net=/run/netns/far wg set wg0 private-key far listen-port 51820 peer $(wg pubkey <near) allowed-ips 0.0.0.0/0,::/0
			number host t-wg 2 1
			number far wg0 2 2`, host.Root).Succeeds()
		host.applyPolicy(everyAddress("gost")).Succeeds()
		near, far := ends(host)
		carriesAllSizes(near, far, 1420, numbered(2, 2)...)
		keepsApart(near, host.As("0"), far, "10.0.2.2")

		// A tunnel's own port takes what the tunnel sends, which has no label, and nothing else.
		for _, ip := range numbered(1, 2) {
			_, udp := kindsFor(ip)
			refusedBecause(udp.open(near).do(sockSend, "wrapped", net.JoinHostPort(ip, "51820")).Allowed().events, "tunnel")
		}
		udp4.open(near).do(sockSend, "wrapped", "10.0.1.1:51820").Denied("level")
	})
}

const twoContainers = `network one two
	ips host "link add t-bridge type bridge" "link add t-one type veth peer name eth0 netns one" \
		"link add t-two type veth peer name eth0 netns two" "link set t-one up master t-bridge" "link set t-two up master t-bridge"
	number host t-bridge 3 1
	number one eth0 3 2
	number two eth0 3 3
	ips one "route add default via 10.0.3.1" "route add default via 2001:db8:a:3::1"
`

func TestEqualLabelsReachOwnAddressesAndContainers(t *testing.T) {
	host := enforcingHost(t)
	host.plumb(twoContainers + acrossASwitch)
	team := func(host *Host) (own, one, two Subject) {
		return host.As(tankTeam), host.As(tankTeam).On("one"), host.As(tankTeam).On("two")
	}

	host.Run("own addresses", func(_ *testing.T, host *Host) {
		own, _, _ := team(host)
		for _, ip := range numbered(1, 1) {
			tcp, _ := kindsFor(ip)
			address := freshPort(ip)
			tcp.talk(own, tcp.serve(own, address), address).Allowed()
			keepsApart(own, host.As(aircraftTeam), own, ip)
			keepsApart(host.As("0"), own, host.As("0"), ip)
		}
		tcp4.open(own).do(sockConnect, freshPort("10.0.3.2")).Denied("level") // not yet a container
	})
	host.Run("a bridge", func(_ *testing.T, host *Host) {
		own, one, two := team(host)
		carriesAllSizes(own, one, 1500, numbered(3, 2)...)
		carriesAllSizes(one, two, 1500, "10.0.3.3")
		for _, ip := range numbered(3, 2) {
			keepsApart(two, host.As(aircraftTeam).On("two"), one, ip)
			keepsApart(host.As("0"), own, host.As("0").On("one"), ip)
			closesQuietly(own, one, ip)
		}
		keepsApart(one, host.As("0").On("one"), own, "10.0.1.1")
		tcp4.open(one).do(sockConnect, freshPort("10.0.3.3")).Fails(unix.ECONNREFUSED)
		tcp4.open(one).do(sockConnect, freshPort("10.0.1.2")).Denied("level")
	})
	host.Run("a multi-level server", func(t *testing.T, host *Host) {
		own, one, _ := team(host)
		server := host.As("1").Priv("priv_sock")
		for _, c := range []struct {
			kind    socketKind
			address string
			client  Subject
		}{
			{unixStream, abstractName(host), own},
			{unixStream, abstractName(host), host.As("0:0:0x0")},
			{tcp6, freshPort("::1"), own},
			{tcp4, freshPort("127.0.0.1"), host.As("0:0:0x0")},
			{tcp4, freshPort("10.0.3.1"), one},
		} {
			listener, client := c.kind.serve(server, c.address), c.kind.open(c.client)
			client.do(sockConnect, c.address).Allowed()
			client.do(sockWrite, "question").Allowed()
			accepted := listener.accept()
			accepted.do(sockPeerLabel).Prints(c.client.label)
			accepted.do(sockAnswer).Prints("question")
			client.do(sockReceive).Prints("answer")
			// SELinux names a Unix socket's peer as it does the process, and so does a newer AppArmor.
			answer := client.do(sockPeerLabel).Output
			named := c.kind == unixStream && (answer != "" || os.Getenv("MACAGENT_LSM") == "selinux")
			if strings.Contains(answer, ":0:0x") ||
				named && answer != strings.Trim(server.Command("cat", "/proc/self/attr/current").Succeeds().Output, "\x00\n") {
				t.Errorf("a socket that is not a multi-level server's was told %q", answer)
			}
		}
	})
	host.Run("a label that goes astray", func(_ *testing.T, host *Host) {
		defer host.Shell(`echo 0 >/proc/sys/net/ipv4/ip_forward`)
		host.Shell(plumbing + `echo 1 >/proc/sys/net/ipv4/ip_forward
			ips one "route add 10.0.3.3/32 via 10.0.3.1"
			ips host "route add 10.0.3.3/32 via 10.0.1.2"`).Succeeds()
		outside := socketKind{unix.AF_PACKET, unix.SOCK_DGRAM, unix.ETH_P_IP<<8&0xffff | unix.ETH_P_IP>>8}.open(host.System().On("far"))
		udp4.open(host.As(tankTeam).On("one")).do(sockSend, "secret", freshPort("10.0.3.3")).Allowed()
		udp4.open(host.As("0").On("one")).do(sockSend, "public", freshPort("10.0.3.3")).Allowed()
		outside.do(sockReceive).Says("public")
	})
}
