//go:build guest

package guest

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
	"macagent/test/ipoption"
)

const tankTeam, aircraftTeam = "2:0:0x1", "2:0:0x2"

func parsedLabel(t *testing.T, text string) (label labels.Label) {
	t.Helper()
	must(t, label.UnmarshalText([]byte(text)))
	return label
}

func kindsFor(ip string) (tcp, udp socketKind) {
	if netip.MustParseAddr(ip).Is4() {
		return tcp4, udp4
	}
	return tcp6, udp6
}

// refusedBecause waits for the event of a packet.
func refusedBecause(events *EventLog, texts ...string) Event {
	events.t.Helper()
	return events.Wait(fmt.Sprint("a packet refused with ", texts), func(e Event) bool {
		return e.IsDenial() && !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(e.Event.Reason, text) })
	})
}

// abort closes a connection and leaves nothing to be sent again during later tests.
func (s socket) abort() {
	s.do(sockSetOption, unix.SOL_SOCKET, unix.SO_LINGER, intOption(1)+intOption(0)).Allowed()
	s.do(sockClose).Allowed()
}

var sockPeerLabel = onSocket("peer-label", func(c *Call, fd int) error {
	label, err := unix.GetsockoptString(fd, unix.SOL_SOCKET, unix.SO_PEERSEC)
	fmt.Fprint(c, label)
	return err
})

func TestLabelsOnTheWire(t *testing.T) {
	host := enforcingHost(t)
	w := newWire(host)
	host.setPeers(wirePeers)
	for _, part := range []struct {
		name string
		test func(*Host, *wire)
	}{
		{"known bytes", knownBytes},
		{"arrivals", arrivalsAreRefused},
		{"departures", departuresAreRefused},
		{"a single-level peer", singleLevelPeer},
		{"the kernel's replies", kernelsReplies},
		{"quotes", quotesFromOutside},
		{"a multi-level server", multiLevelServer},
		{"random options", randomOptions},
		{"flipped options", flippedOptions},
	} {
		host.Run(part.name, func(t *testing.T, host *Host) { part.test(host, &wire{t, w.file}) })
	}
}

func knownBytes(host *Host, w *wire) {
	for _, vector := range ipoption.Vectors {
		for format, ip := range peerOf {
			label, text := vector.In(format)
			option, _ := hex.DecodeString(text)
			_, udp := kindsFor(ip)
			peer, address := freshPort(ip), freshPort(facing(ip).String())
			server := udp.serve(host.As(labels.Label{Classification: label.Classification}.String()), address)
			w.send(datagram(peer, address, option, "question"))
			server.do(sockAnswer).Prints("question")
			answer := w.next()
			if format != ipoption.CALIPSO {
				option = packet{from: answer.from, options: option}.padded()
			}
			if !bytes.HasPrefix(answer.options, option) || !bytes.HasSuffix(answer.body, []byte("answer")) {
				host.t.Errorf("%+v left as %x, want %x", label, answer.options, option)
			}
		}
	}
}

func arrivalsAreRefused(host *Host, w *wire) {
	t := host.t
	in := func(peer, label string) []byte { return labelFor(t, peer, label).Option() }
	for _, c := range []struct {
		peer             string
		options          []byte
		receiver, sender string
		why              string
	}{
		{gostPeer, in(gostPeer, tankTeam), "0", tankTeam, "receiver's classification"},
		{cipsoPeer, in(cipsoPeer, tankTeam), "0", tankTeam, "receiver's classification"},
		{calipsoPeer, in(calipsoPeer, tankTeam), "0", tankTeam, "receiver's classification"},
		{gostPeer, in(gostPeer, "77:0:0x8000000000000001"), tankTeam, "77:0:0x8000000000000001", "receiver's classification"},
		{gostPeer, in(gostPeer, aircraftTeam), tankTeam, aircraftTeam, "receiver's classification"},
		{gostPeer, nil, tankTeam, "0:0:0x0", "receiver's classification"},
		{stranger, in(gostPeer, tankTeam), tankTeam, tankTeam, "not a listed peer"},
		{stranger, in(gostPeer, tankTeam), "0", tankTeam, "not a listed peer"},
		{strangerIPv6, in(calipsoPeer, tankTeam), "0", tankTeam, "not a listed peer"},
		{narrowPeer, in(gostPeer, aircraftTeam), aircraftTeam, aircraftTeam, "range"},
		{narrowPeer, nil, "0", "0:0:0x0", "range"},
		{gostPeer, in(cipsoPeer, tankTeam), tankTeam, tankTeam, "another format"},
		{printer, in(gostPeer, tankTeam), tankTeam, tankTeam, "another format"},
		{gostPeer, []byte{0x82, 4, 0xab, 3}, "0", "", "malformed"},
		{gostPeer, slices.Concat(in(gostPeer, "0"), in(gostPeer, tankTeam)), "0", "", "malformed"},
		{gostPeer, []byte{0x9e, 6, 0, 0, 0, 0x10}, tankTeam, "", "forged"},
		{calipsoPeer, []byte{0x1e, 4, 0, 0, 0, 0x10}, tankTeam, "", "forged"},
	} {
		_, udp := kindsFor(c.peer)
		address := freshPort(facing(c.peer).String())
		server, events := udp.serve(host.As(c.receiver), address), host.Events()
		entitled := map[socketKind]string{udp4: gostPeer, udp6: calipsoPeer}[udp]
		w.send(datagram(freshPort(c.peer), address, c.options, "refused"),
			datagram(freshPort(entitled), address, in(entitled, c.receiver), "delivered"))
		server.do(sockReceive).Prints("delivered")
		event := refusedBecause(events, fmt.Sprintf("from %s to port %d", c.peer, portOf(address)), c.why)
		if c.sender != "" && event.Macagent.Subject != c.sender || !strings.Contains(event.Line, `"source":{"ip":"`+c.peer) {
			t.Errorf("want the sender's label %s and address in %s", c.sender, event.Line)
		}
	}

	sniffer := socketKind{unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_UDP}.open(host.As("0"))
	address := freshPort(wireIPv4)
	udp4.serve(host.As(tankTeam), address)
	w.send(datagram(freshPort(gostPeer), address, in(gostPeer, tankTeam), "secret"), datagram(freshPort(printer), address, nil, "secret"),
		datagram(freshPort(gostPeer), address, nil, "public"))
	sniffer.do(sockReceive).Says("public")
	sniffer.do(sockClose).Allowed()
}

func departuresAreRefused(host *Host, w *wire) {
	tanks, public := host.As(tankTeam), host.As("0")
	udp4.open(tanks).do(sockSend, "leak", freshPort(stranger)).Denied("level")
	udp6.open(tanks).do(sockSend, "leak", freshPort(strangerIPv6)).Denied("level")
	for _, outside := range []Subject{host.As(aircraftTeam), public} {
		udp4.open(outside).do(sockSend, "leak", freshPort(narrowPeer)).Denied("level")
		refusedBecause(tcp4.open(outside).do(sockConnect, freshPort(narrowPeer)).Fails(unix.EACCES).events, "range")
	}

	option := labelFor(host.t, gostPeer, tankTeam).Option()
	forger := udp4.open(public)
	forger.do(sockSetOption, unix.IPPROTO_IP, unix.IP_OPTIONS, string(option)).Allowed()
	for _, ip := range []string{gostPeer, stranger, "127.0.0.1"} {
		refusedBecause(forger.do(sockSend, "forged", freshPort(ip)).Refused().events, "forged")
	}
	forger = udp6.open(public)
	hopByHop := append([]byte{0, 1}, labelFor(host.t, calipsoPeer, tankTeam).Option()...)
	forger.do(sockSetOption, unix.IPPROTO_IPV6, unix.IPV6_HOPOPTS, string(hopByHop)).Allowed()
	refusedBecause(forger.do(sockSend, "forged", freshPort(calipsoPeer)).Refused().events, "forged")

	whole := packet{facing(gostPeer), netip.MustParseAddr(gostPeer), unix.IPPROTO_UDP, option, make([]byte, 16)}
	raw := socketKind{unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_RAW}.open(public)
	refusedBecause(raw.do(sockSend, string(whole.bytes()), gostPeer+":0").Refused().events, "forged")
	whole.options = nil
	fragment := whole.bytes()
	fragment[6] = 0x20
	refusedBecause(raw.do(sockSend, string(fragment), gostPeer+":0").Refused().events, "forged")

	// The right label does not excuse a source route.
	cipso, route := labelFor(host.t, cipsoPeer, tankTeam).Option(), "\x83\x07\x04"+addressBytes(cipsoPeer)
	forger = udp4.open(tanks)
	forger.do(sockSetOption, unix.IPPROTO_IP, unix.IP_OPTIONS, string(cipso)+route).Allowed()
	refusedBecause(forger.do(sockSend, "leak", freshPort(gostPeer)).Refused().events, "other IP options")
	honest := udp4.open(tanks)
	honest.do(sockSetOption, unix.IPPROTO_IP, unix.IP_OPTIONS, string(cipso)).Allowed()
	honest.do(sockSend, "plan", freshPort(cipsoPeer)).Allowed()
	w.expect(tankTeam, "plan")

	const stampOfTheTopClass = 0xa5000001
	forger = udp4.open(public)
	forger.do(sockSetOption, unix.SOL_SOCKET, unix.SO_PRIORITY, intOption(stampOfTheTopClass)).Allowed()
	forger.do(sockSend, "public", freshPort(gostPeer)).Allowed()
	w.expect("", "public")
	udp4.open(tanks).do(sockSend, "plan", freshPort(narrowPeer)).Allowed()
	w.expect(tankTeam, "plan")

	gateway := udp4.open(tanks.Priv("priv_sock"))
	gateway.do(sockSend, "labelled", freshPort(gostPeer)).Allowed()
	w.expect(tankTeam, "labelled")
	gateway.do(sockSend, "bare", freshPort(stranger)).Allowed()
	w.expect("", "bare")
}

func singleLevelPeer(host *Host, w *wire) {
	for _, label := range []string{aircraftTeam, "0"} {
		udp4.open(host.As(label)).do(sockSend, "page", freshPort(printer)).Refused()
	}
	peer, secret, public := freshPort(printer), freshPort(wireIPv4), freshPort(wireIPv4)
	entitled, other, events := udp4.serve(host.As(tankTeam), secret), udp4.serve(host.As("0"), public), host.Events()
	w.send(datagram(peer, public, nil, "out of paper"), datagram(peer, secret, nil, "out of paper"))
	entitled.do(sockAnswer).Prints("out of paper")
	w.expect("", "answer")
	refusedBecause(events, printer, "receiver's classification")
	other.do(sockPoll).Fails(unix.EAGAIN)
}

// call opens a connection from a peer, checks the label of the SYN-ACK, and sends "question".
func (w *wire) call(peer, server, label string) {
	w.t.Helper()
	var option []byte
	if label != "" {
		option = labelFor(w.t, netip.MustParseAddrPort(peer).Addr().String(), label).Option()
	}
	w.send(segment(peer, server, option, tcpSYN, 0, 0, ""))
	accepted := w.expect(label, "")
	if accepted.body[13] != tcpSYN|tcpACK {
		w.t.Fatalf("want a SYN-ACK, not %x", accepted.bytes())
	}
	w.send(segment(peer, server, option, tcpACK, 1, binary.BigEndian.Uint32(accepted.body[4:])+1, "question"))
}

// hangUp has the server answer and reset the connection, and checks the label of all that it sent.
func (w *wire) hangUp(server socket, label string) {
	w.t.Helper()
	server.do(sockAnswer).Prints("question")
	server.abort()
	answered := false
	for p := w.expect(label, ""); p.body[13]&tcpRST == 0; p = w.expect(label, "") {
		answered = answered || bytes.HasSuffix(p.body, []byte("answer"))
	}
	if !answered {
		w.t.Error("the server's answer did not leave")
	}
}

// withAndWithoutCookies runs a test as SYN cookies are never and always used.
func withAndWithoutCookies(t *testing.T, test func()) {
	const setting = "/proc/sys/net/ipv4/tcp_syncookies"
	defer func() { must(t, os.WriteFile(setting, []byte("1"), 0)) }()
	for _, value := range []string{"0", "2"} {
		must(t, os.WriteFile(setting, []byte(value), 0))
		test()
	}
}

func echoRequest(peer string, options []byte, text string) packet {
	if netip.MustParseAddr(peer).Is4() {
		return fromPeer(freshPort(peer), unix.IPPROTO_ICMP, options, append(halves(8<<8, 0, 1, 1), text...))
	}
	return fromPeer(freshPort(peer), unix.IPPROTO_ICMPV6, options, append(halves(128<<8, 0, 1, 1), text...))
}

func kernelsReplies(host *Host, w *wire) {
	for _, ip := range peerOf {
		tcp, _ := kindsFor(ip)
		option, own := labelFor(host.t, ip, tankTeam).Option(), facing(ip).String()
		withAndWithoutCookies(host.t, func() {
			address := freshPort(own)
			listener := tcp.serve(host.As(tankTeam), address)
			w.call(freshPort(ip), address, tankTeam)
			w.hangUp(listener.accept(), tankTeam)
		})

		w.send(segment(freshPort(ip), freshPort(own), option, tcpSYN, 0, 0, ""))
		if reset := w.expect(tankTeam, ""); reset.body[13]&tcpRST == 0 {
			host.t.Errorf("want a reset, not %x", reset.bytes())
		}

		closed := datagram(freshPort(ip), freshPort(own), option, "secret")
		w.send(closed)
		if quote := w.next().body[8:]; !bytes.Equal(quote, bytes.TrimSuffix(closed.bytes(), []byte("secret"))) {
			host.t.Errorf("want only the headers of %x quoted, not %x", closed.bytes(), quote)
		}
		w.send(datagram(freshPort(ip), freshPort(own), nil, "public"))
		w.expect("", "public")

		w.send(echoRequest(ip, option, "secret"), echoRequest(ip, nil, "public"))
		w.expect("", "public")
	}
}

// A router knows nothing of labels, and quotes what it cannot deliver.
func quotesFromOutside(host *Host, w *wire) {
	sniffer := rawICMP.open(host.As("0"))
	for _, c := range [][3]string{{tankTeam, gostPeer, "secret"}, {tankTeam, printer, "secret"}, {"0", gostPeer, "public"}} {
		udp4.open(host.As(c[0])).do(sockSend, c[2], freshPort(c[1])).Allowed()
		w.send(fromPeer(freshPort(stranger), unix.IPPROTO_ICMP, nil, append(halves(3<<8|1, 0, 0, 0), w.next().bytes()...)))
	}
	sniffer.do(sockReceive).Says("public")
	sniffer.do(sockClose).Allowed()

	// The error is queued for whoever has the sender's port when it comes.
	for _, ip := range []string{gostPeer, calipsoPeer, printer} {
		_, udp := kindsFor(ip)
		router, level, option, protocol, kind := stranger, unix.IPPROTO_IP, unix.IP_RECVERR, byte(unix.IPPROTO_ICMP), uint16(3<<8|1)
		if udp == udp6 {
			router, level, option, protocol, kind = strangerIPv6, unix.IPPROTO_IPV6, unix.IPV6_RECVERR, unix.IPPROTO_ICMPV6, 1<<8|3
		}
		for label, quote := range map[string]string{tankTeam: "", "0": "text"} {
			if label == "0" && ip == printer {
				continue
			}
			address := freshPort(facing(ip).String())
			sender := udp.serve(host.As(label), address)
			sender.do(sockSend, "text", freshPort(ip)).Allowed()
			sender.do(sockClose).Allowed()
			heir := udp.serve(host.As("0"), address)
			heir.do(sockSetOption, level, option, intOption(1)).Allowed()
			w.send(fromPeer(freshPort(router), protocol, nil, append(halves(kind, 0, 0, 0), w.next().bytes()...)))
			heir.do(sockErrors).Prints(quote)
		}
	}
}

func multiLevelServer(host *Host, w *wire) {
	const unheardOf = "9:0:0x8000000000000400"
	server := host.As("0").Priv("priv_sock")
	for _, ip := range peerOf {
		tcp, udp := kindsFor(ip)
		address := freshPort(facing(ip).String())
		listener, datagrams := tcp.serve(server, address), udp.serve(server, address)
		withAndWithoutCookies(host.t, func() {
			for _, label := range []string{tankTeam, unheardOf, ""} {
				w.call(freshPort(ip), address, label)
				accepted := listener.accept()
				accepted.do(sockPeerLabel).Prints(map[bool]string{true: label, false: "0:0:0x0"}[label != ""])
				w.hangUp(accepted, label)
			}
		})

		first, events := freshPort(ip), host.Events()
		w.send(datagram(first, address, labelFor(host.t, ip, unheardOf).Option(), "first"),
			datagram(first, address, nil, "would take the first's answer"), datagram(freshPort(ip), address, nil, "second"))
		datagrams.do(sockAnswer).Prints("first")
		w.expect(unheardOf, "answer")
		datagrams.do(sockAnswer).Prints("second")
		w.expect("", "answer")
		refusedBecause(events, "from "+ip)
		refusedBecause(datagrams.do(sockSend, "unasked", freshPort(ip)).Refused().events, "no known client")
	}

	address, peer := freshPort(wireIPv4), freshPort(printer)
	listener := tcp4.serve(server, address)
	w.call(peer, address, "")
	accepted := listener.accept()
	accepted.do(sockPeerLabel).Prints(tankTeam)
	w.hangUp(accepted, "")
}
