//go:build guest

package guest

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
	"macagent/test/ipoption"
)

// sockEcho returns each datagram to its sender until one says "stop".
var sockEcho = onSocket("echo", func(_ *Call, fd int) error {
	for buffer := make([]byte, 1<<16); ; {
		n, from, err := unix.Recvfrom(fd, buffer, 0)
		if err == nil && string(buffer[:n]) == "stop" {
			return nil
		} else if err == nil {
			err = unix.Sendto(fd, buffer[:n], 0, from)
		}
		if err != nil && !errors.Is(err, unix.EINTR) {
			return err
		}
	}
})

// damaged returns a label's option, perhaps among others and perhaps with mistakes. It also says
// whether only the label has been touched, so that the kernel's own checks pass if ours do.
func damaged(random *rand.Rand, format ipoption.Format) (options []byte, onlyLabel bool) {
	vector := ipoption.Vector{Level: uint8(random.Uint32()), Categories: labels.Categories(random.Uint64() >> random.IntN(65))}
	label, _ := vector.In(format)
	option := label.Option()
	onlyLabel = true
	switch random.IntN(6) {
	case 0:
		option[2+random.IntN(len(option)-2)] ^= 1 << random.IntN(8)
	case 1:
		option[random.IntN(2)], onlyLabel = byte(random.Uint32()), false
	case 2: // longer, with lengths that agree
		more := make([]byte, 4)
		more[random.IntN(4)] = byte(random.IntN(3))
		option = append(option, more...)
		option[1] += 4
		switch format {
		case ipoption.CIPSO:
			option[7] += 4
		case ipoption.CALIPSO:
			option[6]++
		default:
			option[len(option)-5] |= 1
			copy(option[len(option)-4:], []byte{1, 1, 1})
		}
	case 3:
		option, onlyLabel = slices.Concat(option, option[:random.IntN(len(option)+1)]), false
	}
	if format == ipoption.CALIPSO && random.IntN(8) > 0 && int(option[1]) >= 8 && int(option[1])+2 <= len(option) {
		ipoption.Seal(option[:option[1]+2])
	}
	// RFC 4727 leaves type 94 to experiments, and IPv6 passes over type 29.
	before := [][]byte{nil, {1}, {94, 3, 0x82}}
	if format == ipoption.CALIPSO {
		before = [][]byte{nil, {1, 2, 0, 0}, {29, 2, 7, 7}}
	}
	return append(before[random.IntN(3)], option...), onlyLabel
}

// answerTo returns an echo server's answer to a datagram, or nil if it answers only the marker that follows.
func (w *wire) answerTo(sent, marker packet) (answer *packet) {
	w.send(sent, marker)
	for p := w.next(); p.protocol != unix.IPPROTO_UDP || !slices.Equal(p.body[2:4], marker.body[:2]); p = w.next() {
		if p.protocol == unix.IPPROTO_UDP {
			answer = new(p)
		}
	}
	return answer
}

// A socket of one class takes an IPv4 option by comparing it whole, so each bit is tried.
func flippedOptions(host *Host, w *wire) {
	t, random := host.t, rand.New(rand.NewPCG(130, 134))
	for round := range sized(4, 26) {
		format := []ipoption.Format{ipoption.GOST, ipoption.CIPSO}[round%2]
		width := []int{8, 64, 0, 1, 9, 16, 24, 32, 33, 40, 48, 49, 56}[round/2]
		categories := (random.Uint64() | 1<<63) >> (64 - width)
		label, _ := ipoption.Vector{Level: uint8(1 + random.IntN(255)), Categories: labels.Categories(categories)}.In(format)
		ip := peerOf[format]
		address := freshPort(facing(ip).String())
		right := datagram(freshPort(ip), address, label.Option(), "next")
		server := host.As(labels.Label{Classification: label.Classification}.String()).Start()
		stopped := server.Begin(sockEcho, udp4.serve(server, address).fd)
		for bit := -1; bit < 8*len(right.padded()); bit++ {
			options := right.padded()
			if bit >= 0 {
				options[bit/8] ^= 1 << (bit % 8)
			}
			got, err := ipoption.Parse(options, false)
			switch answer := w.answerTo(datagram(freshPort(ip), address, options, "echo"), right); {
			case answer == nil && bit < 0:
				t.Errorf("%x was refused", options)
			case answer != nil && (err != nil || got != label || !slices.Equal(answer.options, right.padded())):
				t.Errorf("%x was answered with %x by %+v, and Go reads %+v (%v)", options, answer.options, label, got, err)
			}
		}
		w.send(datagram(freshPort(ip), address, label.Option(), "stop"))
		stopped().Allowed()
	}
}

// A multi-level server's answer shows what label the kernel read, and how it writes that label.
func randomOptions(host *Host, w *wire) {
	t, random := host.t, rand.New(rand.NewPCG(58256, 5570))
	server := host.As("0").Priv("priv_sock").Start()
	for _, format := range []ipoption.Format{ipoption.GOST, ipoption.CIPSO, ipoption.CALIPSO} {
		ip := peerOf[format]
		_, udp := kindsFor(ip)
		address, marker := freshPort(facing(ip).String()), freshPort(ip)
		stopped := server.Begin(sockEcho, udp.serve(server, address).fd)
		delivered, refused := 0, 0
		for i := range sized(250, 2000) {
			options, onlyLabel := damaged(random, format)
			client := netip.AddrPortFrom(netip.MustParseAddr(ip), uint16(40000+i))
			sent := datagram(client.String(), address, options[:min(len(options), 40)], "echo")
			want, err := ipoption.Parse(sent.padded(), sent.from.Is6())
			valid := err == nil && (want.Format == ipoption.Absent || want.Format == format && want.DOI == labelFor(t, ip, "0").DOI)
			if want.Classification == (labels.Classification{}) {
				want.Format = ipoption.Absent
			}

			answer := w.answerTo(sent, datagram(marker, address, nil, "next"))
			if answer == nil {
				if refused++; valid && onlyLabel {
					t.Errorf("%x was refused, and Go reads %+v", sent.padded(), want)
				}
				continue
			}
			got, _ := ipoption.Parse(answer.options, sent.from.Is6())
			if delivered++; !valid || got.Classification != want.Classification || !slices.Equal(answer.options[:len(want.Option())], want.Option()) {
				t.Errorf("%x was answered with %x, and Go reads %+v (%v)", sent.padded(), answer.options, want, err)
			}
		}
		w.send(datagram(marker, address, nil, "stop"))
		stopped().Allowed()
		if t.Logf("format %#x: %d delivered, %d refused", format, delivered, refused); min(delivered, refused) < 30 {
			t.Error("too few of one kind to show anything")
		}
	}
}
