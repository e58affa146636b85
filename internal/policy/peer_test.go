package policy

import (
	"bytes"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"macagent/internal/labels"
)

const sitePeers = `peers:
  - {address: 192.0.2.0/24, format: gost, levels: 0..Секретно, categories: [Танки]}
  - {address: " 192.0.2.9 ", format: None, label: "ДСП::Самолёты"}
  - {address: "2001:db8::/64", format: calipso, doi: 010, levels: 1}
`

func TestPeersAreRead(t *testing.T) {
	want := []Peer{
		{Address: netip.MustParsePrefix("192.0.2.0/24"), Format: GOST, MaxLevel: 2, Categories: 0x1},
		{Address: netip.MustParsePrefix("192.0.2.9/32"), Format: NoFormat, MinLevel: 1, MaxLevel: 1, Categories: 0x2},
		{Address: netip.MustParsePrefix("2001:db8::/64"), Format: CALIPSO, DOI: 10, MinLevel: 1, MaxLevel: 1},
	}
	if got := mustApply(t, site, sitePeers, "clearances: {}").Peers; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
	if got := mustApply(t, site, sitePeers, "peers: []").Peers; len(got) != 0 {
		t.Errorf("an empty list left %+v", got)
	}
}

func TestTheNarrowestPeerDecides(t *testing.T) {
	peers := mustApply(t, site, sitePeers).Peers
	for _, c := range []struct {
		address    string
		level      uint8
		categories labels.Categories
		allowed    bool
	}{
		{"192.0.2.1", 0, 0, true}, {"192.0.2.1", 2, 0x1, true}, {"192.0.2.1", 3, 0x1, false}, {"192.0.2.1", 1, 0x2, false},
		{"192.0.2.9", 1, 0x2, true}, {"192.0.2.9", 1, 0, false}, {"192.0.2.9", 0, 0, false},
		{"2001:db8::1", 1, 0, true}, {"2001:db8::1", 0, 0, false}, {"192.0.3.1", 1, 0, false},
	} {
		peer, found := PeerAt(peers, netip.MustParseAddr(c.address))
		if got := found && peer.Allows(labels.Classification{Level: c.level, Categories: c.categories}); got != c.allowed {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestBadPeersAreRefusedWithTheirLine(t *testing.T) {
	for entry, want := range map[string]string{
		"{format: gost, levels: 1}":                                       "needs both address and format",
		"{address: depot, format: gost, levels: 1}":                       "a host's name will not do",
		"{address: 192.0.2.1/24, format: gost, levels: 1}":                "192.0.2.0/24 for the range",
		"{address: '::ffff:192.0.2.1', format: gost, levels: 1}":          "in its own form",
		"{address: 'fe80::1%eth0', format: none, label: 1}":               "write one IP address",
		"{address: 127.0.0.1, format: gost, levels: 1}":                   "loopback",
		"{address: 233.252.0.0/24, format: gost, levels: 1}":              "multicast",
		"{address: 192.0.2.1, format: calipso, doi: 1, levels: 1}":        "gost, cipso or none",
		"{address: '2001:db8::1', format: gost, levels: 1}":               "calipso or none",
		"{address: 192.0.2.1, format: cipso, levels: 1}":                  "needs a doi",
		"{address: 192.0.2.1, format: cipso, doi: 0, levels: 1}":          "from 1 to 4294967295",
		"{address: 192.0.2.1, format: cipso, doi: 4294967296, levels: 1}": "from 1 to 4294967295",
		"{address: 192.0.2.1, format: gost, doi: 1, levels: 1}":           "has no doi",
		"{address: 192.0.2.1, format: gost}":                              "takes levels",
		"{address: 192.0.2.1, format: gost, levels: }":                    "levels",
		"{address: 192.0.2.1, format: gost, levels: 2..1}":                "2..1",
		"{address: 192.0.2.1, format: gost, levels: 1, categories: Ship}": "Ship",
		"{address: 192.0.2.1, format: none, levels: 1}":                   "takes one label",
		"{address: 192.0.2.1, format: none, label: }":                     "label",
		"{address: 192.0.2.1, format: none, label: '1:High'}":             "no integrity",
		"{address: 198.51.100.1/32, format: none, label: 2}":              "already given on line 2",
	} {
		_, err := apply(nil, "peers:\n  - {address: 198.51.100.1, format: none, label: 1}\n  - "+entry)
		if err == nil || !strings.Contains(err.Error(), "line 3") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want line 3 and %q", entry, err, want)
		}
	}
}

func TestTheNumberOfPeersIsLimited(t *testing.T) {
	text := "peers:\n"
	for i := range MaxPeers {
		text += fmt.Sprintf("  - {address: 10.0.%d.%d, format: gost, levels: 1}\n", i/256, i%256)
	}
	mustApply(t, text)
	if _, err := apply(nil, text+"  - {address: 10.1.0.0, format: gost, levels: 1}"); err == nil || !strings.Contains(err.Error(), "at most 1000") {
		t.Errorf("got %v", err)
	}
}

func TestWrittenPeersReadBackTheSame(t *testing.T) {
	names := mustApply(t, site).names
	rapid.Check(t, func(t *rapid.T) {
		p := Peer{
			Address:    netip.PrefixFrom(netip.MustParseAddr("192.0.2.77"), rapid.IntRange(0, 32).Draw(t, "bits")).Masked(),
			Format:     rapid.SampledFrom([]Format{GOST, CIPSO, CALIPSO, NoFormat}).Draw(t, "format"),
			MaxLevel:   rapid.Uint8().Draw(t, "level"),
			Categories: labels.Categories(rapid.Uint64().Draw(t, "categories")),
		}
		if p.MinLevel = p.MaxLevel; p.Format != NoFormat {
			p.MinLevel = rapid.Uint8Max(p.MaxLevel).Draw(t, "lowest")
		}
		if p.Format.HasDOI() {
			p.DOI = rapid.Uint32Min(1).Draw(t, "doi")
		}
		if p.Format == CALIPSO {
			p.Address = netip.PrefixFrom(netip.MustParseAddr("2001:db8::77"), 4*p.Address.Bits()).Masked()
		}
		var text bytes.Buffer
		w := NewWriter(&text)
		w.WriteHead(names, nil)
		w.WritePeers([]Peer{p})
		if err := w.Close(); err != nil {
			t.Fatal(err)
		}
		if got := mustApply(t, text.String()).Peers; !reflect.DeepEqual(got, []Peer{p}) {
			t.Fatalf("%+v is written\n%s\nand read as %+v", p, &text, got)
		}
	})
}
