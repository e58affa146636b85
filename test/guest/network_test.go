//go:build guest

package guest

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestPrivSockReachesTheNetwork(t *testing.T) {
	host := enforcingHost(t)
	far, gateway := otherHost(host), host.As("2").Priv("priv_sock")
	for kind, ips := range map[socketKind][2]string{
		tcp4: {nearIPv4, farIPv4}, udp4: {nearIPv4, farIPv4},
		tcp6: {nearIPv6, farIPv6}, udp6: {nearIPv6, farIPv6},
	} {
		here, there := freshPort(ips[0]), freshPort(ips[1])
		kind.talk(gateway, kind.serve(far, there), there).Allowed()
		kind.talk(far, kind.serve(gateway, here), here).Allowed()
	}
	event := tcp4.open(host.As("2")).do(sockConnect, farIPv4+":443").Denied("level")
	if !strings.Contains(event.Line, `"destination":{"ip":"192.0.2.2","port":443}`) {
		t.Errorf("want the peer in %s", event.Line)
	}
}

// The host's own address is no loopback address, so nothing is looked up before delivery.
func TestAStampCannotBeForged(t *testing.T) {
	host := enforcingHost(t)
	otherHost(host)
	address := freshPort(nearIPv4)
	server, forger := udp4.serve(host.As("2"), address), udp4.open(host.System())

	const multiLevelStamp = 0xb5000000
	forger.do(sockSetOption, unix.SOL_SOCKET, unix.SO_PRIORITY, intOption(multiLevelStamp)).Allowed()
	packetDropped(forger.do(sockSend, "forged", address), "0:0:0x0", "2:0:0x0")
	udp4.open(host.As("0").Priv("priv_sock")).do(sockSend, "stamped", address).Allowed()
	server.do(sockReceive).Prints("stamped")
}

func TestARawSocketSeesOnlyUnclassifiedTraffic(t *testing.T) {
	host := enforcingHost(t)
	sniffer := socketKind{unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_UDP}.open(host.As("0"))
	for _, subject := range []Subject{host.As("2"), host.As("2").Priv("priv_sock")} {
		address := freshPort("127.0.0.1")
		udp4.talk(host.As("2"), udp4.serve(subject, address), address).Allowed()
	}
	udp4.open(host.As("0")).do(sockSend, "public", freshPort("127.0.0.1")).Allowed()
	sniffer.do(sockReceive).Says("public")
}

func TestAnICMPErrorDoesNotQuoteAClassifiedDatagram(t *testing.T) {
	host := enforcingHost(t)
	for _, c := range []struct {
		kind          socketKind
		ip            string
		level, option int
	}{
		{udp4, "127.0.0.1", unix.IPPROTO_IP, unix.IP_RECVERR},
		{udp6, "::1", unix.IPPROTO_IPV6, unix.IPV6_RECVERR},
	} {
		sendToNobody := func(label string) socket {
			s := c.kind.open(host.As(label))
			s.do(sockBind, freshPort(c.ip)).Allowed()
			s.do(sockSetOption, c.level, c.option, intOption(1)).Allowed()
			s.do(sockSend, "quoted", freshPort(c.ip)).Allowed()
			return s
		}
		classified, public := sendToNobody("2"), sendToNobody("0")
		eventually(t, "the unclassified datagram's error", func() bool { return public.do(sockErrors).Output == "quoted" })
		classified.do(sockErrors).Fails(unix.EAGAIN)
	}
}

func TestAClosedPortFailsAtOnce(t *testing.T) {
	host := enforcingHost(t)
	secret := host.As("2")
	tcp4.open(secret).do(sockConnect, freshPort("127.0.0.1")).Fails(unix.ECONNREFUSED)
	tcp6.open(secret).do(sockConnect, freshPort("::1")).Fails(unix.ECONNREFUSED)

	resolver := udp4.open(secret)
	resolver.do(sockConnect, freshPort("127.0.0.1")).Allowed()
	resolver.do(sockSend, "question").Fails(unix.EPERM)
}

func TestAClassifiedConnectionClosesWithNoDenial(t *testing.T) {
	host := enforcingHost(t)
	secret := host.As("2")
	tcp4.open(secret) // Starts the worker before events are counted.
	events := host.Events()
	for kind, ip := range map[socketKind]string{tcp4: "127.0.0.1", tcp6: "::1"} {
		address := freshPort(ip)
		listener, client := kind.serve(secret, address), kind.open(secret)
		client.do(sockConnect, address).Allowed()
		server := listener.accept()
		client.do(sockWrite, "last words").Allowed()
		client.do(sockClose).Allowed()
		server.do(sockReceive).Prints("last words")
		server.do(sockReceive).Prints("")
		server.do(sockClose).Allowed()
	}
	last := rawICMP.try(secret).Denied("level")
	for _, event := range events.All() {
		if event.IsDenial() && event.Event.Sequence < last.Event.Sequence {
			t.Errorf("unexpected denial %s", event.Line)
		}
	}
}

// A connection made in permissive mode has passed every check but those of its packets.
func TestPacketsAreCheckedWithoutTheAgent(t *testing.T) {
	host := enforcingHost(t)
	far, secret := otherHost(host), host.As("2")
	remote, local := freshPort(farIPv4), freshPort("::1")
	outside, below := udp4.serve(far, remote), tcp6.serve(host.As("1"), local)
	outbound, downward := udp4.open(secret), tcp6.open(secret)

	host.Macagent("mode", "permissive").Succeeds()
	outbound.do(sockConnect, remote).Allowed()
	outbound.do(sockSend, "permitted").Allowed()
	outside.do(sockReceive).Prints("permitted")
	downward.do(sockConnect, local).Allowed()
	below = below.accept()
	downward.do(sockSend, "permitted").Allowed()
	below.do(sockReceive).Prints("permitted")
	host.Macagent("mode", "enforce").Succeeds()

	host.KillAgent()
	outbound.do(sockSend, "leak").Refused()
	sent := downward.do(sockSend, "leak").Allowed()
	host.StartAgent()
	packetDropped(sent, "2:0:0x0", "1:0:0x0")
	below.do(sockPoll).Fails(unix.EAGAIN)
	outside.do(sockPoll).Fails(unix.EAGAIN)

	// A plain close would go on retransmitting, and reporting, during later tests.
	downward.do(sockSetOption, unix.SOL_SOCKET, unix.SO_LINGER, intOption(1)+intOption(0)).Allowed()
	below.do(sockSetOption, unix.SOL_SOCKET, unix.SO_LINGER, intOption(1)+intOption(0)).Allowed()
}

func TestOrdinaryNetworkToolsWork(t *testing.T) {
	host := enforcingHost(t)
	host.As("0").Shell(`ping -c1 127.0.0.1; ping -c1 ::1`).Succeeds()

	secret := host.As("2")
	secret.Command("ip", "address").Succeeds().Says("127.0.0.1")
	address := freshPort("127.0.0.1")
	server := tcp4.serve(secret, address)
	secret.Command("bash", "-c", `echo -n resolved >/dev/tcp/localhost/${0#*:}`, address).Succeeds()
	server.accept().do(sockReceive).Prints("resolved")

	// Callers fall back when they are told that the kernel lacks these.
	for _, kind := range []socketKind{
		{unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_MPTCP},
		{unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_AUDIT},
	} {
		kind.try(secret).Fails(unix.EPROTONOSUPPORT)
		kind.try(host.As("0")).Allowed()
	}
}

func TestPermissiveModeReportsTrafficAndDeliversIt(t *testing.T) {
	host := enforcingHost(t)
	far := otherHost(host)
	host.Macagent("mode", "permissive").Succeeds()
	defer host.Macagent("mode", "enforce")
	// Connections that outlived permissive mode would be reported during later tests.
	defer host.stopWorkers()

	for kind, address := range map[socketKind]string{
		unixStream: abstractName(host), tcp6: freshPort("::1"), udp4: freshPort("127.0.0.1"),
	} {
		kind.talk(host.As("2"), kind.serve(host.As("1"), address), address).Allowed().Reported("level")
	}
	address := freshPort(farIPv4)
	tcp4.talk(host.As("2"), tcp4.serve(far, address), address).Allowed().Reported("level")
}
