//go:build guest

package guest

import (
	"encoding/binary"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"macagent/test/ipoption"
)

// The test plays every host on the wire but the first.
const (
	wireIPv4, wireIPv6 = "198.51.100.1", "2001:db8:1::1"

	gostPeer, cipsoPeer, calipsoPeer = "198.51.100.2", "198.51.100.3", "2001:db8:1::2"
	narrowPeer, printer              = "198.51.100.4", "198.51.100.5"
	stranger, strangerIPv6           = "198.51.100.9", "2001:db8:1::9"

	wirePeers = `peers:
  - {address: ` + gostPeer + `, format: gost, levels: 0..255, categories: -1}
  - {address: ` + cipsoPeer + `, format: cipso, doi: 1, levels: 0..255, categories: -1}
  - {address: "` + calipsoPeer + `", format: calipso, doi: 1, levels: 0..255, categories: -1}
  - {address: ` + narrowPeer + `, format: gost, levels: 1..2, categories: 0x1}
  - {address: ` + printer + `, format: none, label: "2:0:0x1"}`
)

var peerOf = map[ipoption.Format]string{ipoption.GOST: gostPeer, ipoption.CIPSO: cipsoPeer, ipoption.CALIPSO: calipsoPeer}

// setPeers applies a policy, and takes its peers away when the test ends.
func (h *Host) setPeers(policy string) {
	h.t.Helper()
	h.t.Cleanup(func() {
		if !agentRunning() {
			h.StartAgent()
		}
		h.applyPolicy("peers: []").Succeeds()
	})
	h.applyPolicy(policy).Succeeds()
}

// wire is a tun device, through which a test reads and writes whole IP packets.
type wire struct {
	t    *testing.T
	file *os.File
}

func newWire(host *Host) *wire {
	t := host.t
	t.Helper()
	host.Command("modprobe", "tun").Succeeds()
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	must(t, err)
	request, err := unix.NewIfreq("wire")
	must(t, err)
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	must(t, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	w := &wire{t, os.NewFile(uintptr(fd), "wire")}
	t.Cleanup(func() { _ = w.file.Close() })
	host.Shell(`printf '%s\n' "link set wire up" "address add $1/24 dev wire" "address add $2/64 dev wire nodad" | ip -batch -`,
		wireIPv4, wireIPv6).Succeeds()
	return w
}

// packet is an IP packet. Its options are those of IPv4, or of a hop-by-hop header.
type packet struct {
	from, to netip.Addr
	protocol byte
	options  []byte
	body     []byte
}

func facing(peer string) netip.Addr {
	if netip.MustParseAddr(peer).Is4() {
		return netip.MustParseAddr(wireIPv4)
	}
	return netip.MustParseAddr(wireIPv6)
}

func portOf(address string) uint16 { return netip.MustParseAddrPort(address).Port() }

func halves(values ...uint16) (data []byte) {
	for _, value := range values {
		data = binary.BigEndian.AppendUint16(data, value)
	}
	return data
}

// fromPeer makes a packet for this host. The peer's port does not matter to ICMP.
func fromPeer(peer string, protocol byte, options, body []byte) packet {
	from := netip.MustParseAddrPort(peer).Addr()
	p := packet{from, facing(from.String()), protocol, options, body}
	at := map[byte]int{unix.IPPROTO_UDP: 6, unix.IPPROTO_TCP: 16, unix.IPPROTO_ICMP: 2, unix.IPPROTO_ICMPV6: 2}[protocol]
	binary.BigEndian.PutUint16(body[at:], p.checksum())
	return p
}

func datagram(peer, server string, options []byte, text string) packet {
	return fromPeer(peer, unix.IPPROTO_UDP, options, append(halves(portOf(peer), portOf(server), uint16(8+len(text)), 0), text...))
}

const tcpSYN, tcpRST, tcpACK = 0x02, 0x04, 0x10

func segment(peer, server string, options []byte, flags uint16, sequence, acknowledged uint32, text string) packet {
	header := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(halves(portOf(peer), portOf(server)), sequence), acknowledged)
	return fromPeer(peer, unix.IPPROTO_TCP, options, slices.Concat(header, halves(5<<12|flags, 60000, 0, 0), []byte(text)))
}

func internetChecksum(data []byte) uint16 {
	var sum uint32
	for i, b := range data {
		sum += uint32(b) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}

// checksum is 0 if the body has the right one.
func (p packet) checksum() uint16 {
	if p.protocol == unix.IPPROTO_ICMP {
		return internetChecksum(p.body)
	}
	return internetChecksum(slices.Concat(p.from.AsSlice(), p.to.AsSlice(), halves(uint16(p.protocol), uint16(len(p.body))), p.body))
}

// padded returns the options as they are sent.
func (p packet) padded() []byte {
	padding := -len(p.options) & 3
	if p.from.Is6() && len(p.options) > 0 {
		padding = -(len(p.options) + 2) & 7
	}
	return append(slices.Clone(p.options), make([]byte, padding)...)
}

func (p packet) bytes() []byte {
	options, addresses := p.padded(), append(p.from.AsSlice(), p.to.AsSlice()...)
	if p.from.Is4() {
		length := 20 + len(options)
		header := slices.Concat(halves(uint16(0x40+length/4)<<8, uint16(length+len(p.body)), 0, 0, 64<<8|uint16(p.protocol), 0), addresses, options)
		binary.BigEndian.PutUint16(header[10:], internetChecksum(header))
		return append(header, p.body...)
	}
	next := p.protocol
	if len(options) > 0 {
		next, options = unix.IPPROTO_HOPOPTS, append([]byte{p.protocol, byte(len(options) / 8)}, options...)
	}
	return slices.Concat(halves(0x6000, 0, uint16(len(options)+len(p.body)), uint16(next)<<8|64), addresses, options, p.body)
}

func readPacket(data []byte) (p packet) {
	if data[0]>>4 == 4 {
		body := int(data[0]&0xf) * 4
		return packet{netip.AddrFrom4([4]byte(data[12:])), netip.AddrFrom4([4]byte(data[16:])), data[9], data[20:body], data[body:]}
	}
	p = packet{netip.AddrFrom16([16]byte(data[8:])), netip.AddrFrom16([16]byte(data[24:])), data[6], nil, data[40:]}
	if p.protocol == unix.IPPROTO_HOPOPTS {
		length := 8 + 8*int(p.body[1])
		p.protocol, p.options, p.body = p.body[0], p.body[2:length], p.body[length:]
	}
	return p
}

func (w *wire) send(packets ...packet) {
	w.t.Helper()
	for _, p := range packets {
		_, err := w.file.Write(p.bytes())
		must(w.t, err)
	}
}

// next returns the next unicast packet that the host sends, once its checksums are seen to be right.
func (w *wire) next() packet {
	w.t.Helper()
	must(w.t, w.file.SetReadDeadline(time.Now().Add(patience/3)))
	for {
		data := make([]byte, 2048)
		n, err := w.file.Read(data)
		must(w.t, err)
		p := readPacket(data[:n])
		if p.to.IsMulticast() {
			continue
		}
		if p.checksum() != 0 || p.from.Is4() && internetChecksum(data[:n-len(p.body)]) != 0 {
			w.t.Fatalf("a checksum is wrong in %x", data[:n])
		}
		return p
	}
}

// expect checks the next packet's label, where "" is none, and how its body ends.
func (w *wire) expect(label, ending string) packet {
	w.t.Helper()
	p := w.next()
	found, err := ipoption.Parse(p.options, p.from.Is6())
	want := ipoption.Label{}
	if label != "" {
		want = labelFor(w.t, p.to.String(), label)
	}
	if err != nil || found != want || string(p.body[max(0, len(p.body)-len(ending)):]) != ending {
		w.t.Fatalf("the host sent %x with the label %+v (%v), want %+v and %q", p.bytes(), found, err, want, ending)
	}
	return p
}

// labelFor returns a label in the format of a peer on the wire.
func labelFor(t *testing.T, peer, text string) ipoption.Label {
	t.Helper()
	label := ipoption.Label{Format: ipoption.GOST, Classification: parsedLabel(t, text).Classification}
	if peer == cipsoPeer {
		label.Format, label.DOI = ipoption.CIPSO, 1
	} else if netip.MustParseAddr(peer).Is6() {
		label.Format, label.DOI = ipoption.CALIPSO, 1
	}
	return label
}
