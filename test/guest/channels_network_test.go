//go:build guest

package guest

import (
	"fmt"
	"net/netip"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// The two ends of a veth pair, from the ranges reserved for documentation.
const (
	nearIPv4, farIPv4 = "192.0.2.1", "192.0.2.2"
	nearIPv6, farIPv6 = "2001:db8::1", "2001:db8::2"
	nearLink          = "near"
)

// otherHost returns an unclassified worker in a network namespace of its own, across a veth pair.
// Like the subjects' workers, it lasts for the test.
func otherHost(host *Host) *Worker {
	const name = "the other host"
	if far := host.workers[name]; far != nil && !far.stopped {
		far.subject = host.System()
		return far
	}
	far := host.System().start()
	host.workers[name] = far
	far.Do(leaveNetwork).Allowed()
	configure := func(link, ipv4, ipv6 string) string {
		return fmt.Sprintf(`echo 0 >/proc/sys/net/ipv6/conf/%[1]s/accept_dad; ip link set %[1]s up
			ip address add %[2]s/24 dev %[1]s; ip address add %[3]s/64 dev %[1]s`, link, ipv4, ipv6)
	}
	// The previous one goes with its namespace, but only some time after its worker.
	host.Shell(fmt.Sprintf(`ip link delete %[1]s 2>/dev/null || true
		ip link add %[1]s type veth; ip link set veth0 netns %d`, nearLink, far.PID) +
		"\n" + configure(nearLink, nearIPv4, nearIPv6)).Succeeds()
	far.Do(runScript, configure("veth0", farIPv4, farIPv6)).Allowed()
	return far
}

// packetDropped waits for the event of a packet that was dropped with no process to blame.
func packetDropped(o *Outcome, from, to string) {
	o.t.Helper()
	o.events.Wait("a dropped packet", func(e Event) bool {
		return e.IsDenial() && e.Process.PID == 0 && e.Macagent.Subject == from && e.Macagent.Object == to &&
			strings.Contains(e.Line, `"destination"`)
	})
}

func loopbackRow(name string, pair crossing, server socketKind, bound string, client socketKind, dialled string) channel {
	return channel{name: name, crossing: pair, try: func(host *Host, owner string, actor Subject) *Outcome {
		address := freshPort(bound)
		target := netip.AddrPortFrom(netip.MustParseAddr(dialled), netip.MustParseAddrPort(address).Port())
		return client.talk(actor, server.serve(host.As(owner), address), target.String())
	}}
}

func outboundRow(name string, kind socketKind, ip string) channel {
	return channel{name: name, crossing: fromAbove, try: func(host *Host, _ string, actor Subject) *Outcome {
		address := freshPort(ip)
		return kind.talk(actor, kind.serve(otherHost(host), address), address)
	}}
}

// inboundRow has the other host call a server of the actor's.
func inboundRow(name string, kind socketKind, ip string) channel {
	var server, client socket
	return channel{name: name, crossing: fromAbove, try: func(host *Host, owner string, actor Subject) *Outcome {
		far, address := otherHost(host), freshPort(ip)
		server = kind.serve(actor, address)
		if actor.label == owner {
			return kind.talk(far, server, address)
		}
		client = kind.open(far)
		client.do(sockNoWait).Allowed()
		if kind.style == unix.SOCK_DGRAM {
			return client.do(sockSend, "question", address).Allowed()
		}
		return client.do(sockConnect, address).Fails(unix.EINPROGRESS)
	}, refused: func(o *Outcome) {
		packetDropped(o, fromAbove.owner, fromAbove.stranger)
		if kind.style == unix.SOCK_DGRAM {
			server.do(sockPoll).Fails(unix.EAGAIN)
		} else {
			client.do(sockWrite, "still unconnected").Fails(unix.EAGAIN)
		}
		client.do(sockClose).Allowed()
	}}
}

// nearRow has the actor use a new socket while the host has a link to the outside.
func nearRow(name string, kind socketKind, use func(socket) *Outcome) channel {
	return channel{name: name, crossing: fromAbove, try: func(host *Host, _ string, actor Subject) *Outcome {
		otherHost(host)
		return use(kind.open(actor))
	}}
}

func familyRow(name string, pair crossing, kind socketKind) channel {
	return channel{name: name, crossing: pair, try: func(_ *Host, _ string, actor Subject) *Outcome {
		return kind.try(actor)
	}}
}

func addressBytes(ips ...string) (packed string) {
	for _, ip := range ips {
		packed += string(netip.MustParseAddr(ip).AsSlice())
	}
	return packed
}

var fromBelow = crossing{owner: "2:0:0x1", stranger: "0:0:0x0", rule: "level"}

var _ = channels("loopback", []channel{
	loopbackRow("tcp4", acrossTeams, tcp4, "127.0.0.1", tcp4, "127.0.0.1"),
	loopbackRow("tcp6", acrossTeams, tcp6, "::1", tcp6, "::1"),
	loopbackRow("udp4", acrossTeams, udp4, "127.0.0.1", udp4, "127.0.0.1"),
	loopbackRow("udp6", acrossTeams, udp6, "::1", udp6, "::1"),
	loopbackRow("tcp down", fromAbove, tcp4, "0.0.0.0", tcp4, "127.0.1.1"),
	loopbackRow("tcp up", fromBelow, tcp6, "::", tcp4, "127.0.0.1"),
	loopbackRow("udp down", fromAbove, udp6, "::", udp4, "127.0.0.1"),
	loopbackRow("udp up", fromBelow, udp4, "0.0.0.0", udp4, "0.0.0.0"),
	loopbackRow("tcp mapped", acrossTeams, tcp4, "127.0.0.1", tcp6, "::ffff:127.0.0.1"),
	loopbackRow("udp mapped", acrossTeams, udp4, "127.0.0.1", udp6, "::ffff:127.0.0.1"),
	loopbackRow("tcp4 unspecified", acrossTeams, tcp4, "127.0.0.1", tcp4, "0.0.0.0"),
	loopbackRow("tcp6 unspecified", acrossTeams, tcp6, "::1", tcp6, "::"),
	{name: "udp with ip options", crossing: fromAbove, try: func(_ *Host, _ string, actor Subject) *Outcome {
		const noOperation = "\x01"
		s := udp4.open(actor)
		s.do(sockSetOption, unix.IPPROTO_IP, unix.IP_OPTIONS, strings.Repeat(noOperation, 4)).Allowed()
		return s.do(sockSend, "news", freshPort("127.0.0.1"))
	}},
	{name: "tcp fast open", try: func(host *Host, owner string, actor Subject) *Outcome {
		address := freshPort("127.0.0.1")
		tcp4.serve(host.As(owner), address)
		return tcp4.open(actor).do(sockSend, "question", address, unix.MSG_FASTOPEN)
	}},
})

var _ = channels("network", []channel{
	outboundRow("tcp4 out", tcp4, farIPv4),
	outboundRow("tcp6 out", tcp6, farIPv6),
	outboundRow("udp4 out", udp4, farIPv4),
	outboundRow("udp6 out", udp6, farIPv6),
	inboundRow("tcp4 in", tcp4, nearIPv4),
	inboundRow("tcp6 in", tcp6, nearIPv6),
	inboundRow("udp4 in", udp4, nearIPv4),
	inboundRow("udp6 in", udp6, nearIPv6),
	nearRow("udp connect", udp6, func(s socket) *Outcome { return s.do(sockConnect, freshPort("::ffff:"+farIPv4)) }),
	nearRow("broadcast", udp4, func(s socket) *Outcome {
		s.do(sockSetOption, unix.SOL_SOCKET, unix.SO_BROADCAST, intOption(1)).Allowed()
		return s.do(sockSend, "news", freshPort("192.0.2.255"))
	}),
	nearRow("loopback address on another link", udp4, func(s socket) *Outcome {
		s.do(sockSetOption, unix.SOL_SOCKET, unix.SO_BINDTODEVICE, nearLink).Allowed()
		return s.do(sockSend, "news", freshPort("127.0.0.1"))
	}),
	nearRow("igmp", udp4, func(s socket) *Outcome {
		return s.do(sockSetOption, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, addressBytes("233.252.0.1", nearIPv4))
	}),
	nearRow("mld", udp6, func(s socket) *Outcome {
		return s.do(sockSetOption, unix.IPPROTO_IPV6, unix.IPV6_ADD_MEMBERSHIP, addressBytes("ff02::db8:0:1")+intOption(1))
	}),
})

// udpLite is empty on the kernels that have dropped the protocol.
func udpLite() []channel {
	if _, err := os.Stat("/proc/net/udplite"); err != nil {
		return nil
	}
	return []channel{familyRow("udplite", fromAbove, socketKind{unix.AF_INET, unix.SOCK_DGRAM, unix.IPPROTO_UDPLITE})}
}

var _ = channels("families", append(udpLite(), []channel{
	familyRow("raw4", fromAbove, rawICMP),
	familyRow("raw6", fromAbove, socketKind{unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_ICMPV6}),
	familyRow("sctp", fromAbove, socketKind{unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_SCTP}),
	familyRow("netlink between processes", fromAbove, socketKind{unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_USERSOCK}),
	familyRow("packet", confinedRoot, socketKind{unix.AF_PACKET, unix.SOCK_RAW, 0}),
	familyRow("xdp", confinedRoot, socketKind{unix.AF_XDP, unix.SOCK_RAW, 0}),
	{name: "netlink to a process", crossing: crossing{"0:63:0x0", "2:63:0x0", "level"}, try: func(host *Host, owner string, actor Subject) *Outcome {
		route := socketKind{unix.AF_NETLINK, unix.SOCK_DGRAM, unix.NETLINK_ROUTE}
		port := fmt.Sprint(1<<30 + int(netip.MustParseAddrPort(freshPort("::")).Port()))
		route.serve(host.As(owner), port)
		return route.open(actor).do(sockSend, "news", port)
	}},
	{name: "ping", crossing: fromAbove, try: func(host *Host, _ string, actor Subject) *Outcome {
		must(host.t, os.WriteFile("/proc/sys/net/ipv4/ping_group_range", []byte("0 0"), 0))
		return socketKind{unix.AF_INET, unix.SOCK_DGRAM, unix.IPPROTO_ICMP}.try(actor)
	}},
	{name: "vsock", crossing: fromAbove, try: func(host *Host, _ string, actor Subject) *Outcome {
		host.Command("modprobe", "vsock").Succeeds()
		return socketKind{unix.AF_VSOCK, unix.SOCK_STREAM, 0}.try(actor)
	}},
	{name: "configuration", crossing: confinedRoot, try: func(host *Host, _ string, actor Subject) *Outcome {
		return actor.Do(runScript, "ip address add 127.0.0.2/8 dev lo", "ip address delete 127.0.0.2/8 dev lo")
	}, refused: func(o *Outcome) { o.Says("not permitted").Reported("integrity") }},
	{name: "tun", crossing: fromAbove, try: func(host *Host, _ string, actor Subject) *Outcome {
		host.Command("modprobe", "tun").Succeeds()
		return actor.Do(openTun)
	}},
}...))

var rawICMP = socketKind{unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_ICMP}

var openTun = action("open-tun", func(*Call) error {
	return onlyError(unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0))
})
