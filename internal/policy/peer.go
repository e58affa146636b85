package policy

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"macagent/internal/labels"
	"macagent/internal/yamlfile"
)

// MaxPeers is how many entries a policy may have under peers.
const MaxPeers = 1000

// Format is how labels travel to and from a peer.
type Format string

// The formats.
const (
	GOST    Format = "gost"
	CIPSO   Format = "cipso"
	CALIPSO Format = "calipso"
	// NoFormat is that of a single-level peer, whose packets carry no label.
	NoFormat Format = "none"
)

// HasDOI reports whether the format names a domain of interpretation.
func (f Format) HasDOI() bool { return f == CIPSO || f == CALIPSO }

// Peer is a range of addresses that classified traffic may go to.
type Peer struct {
	Address    netip.Prefix      `json:"address"`
	Format     Format            `json:"format"`
	DOI        uint32            `json:"doi,omitempty"`
	MinLevel   uint8             `json:"min_level"`
	MaxLevel   uint8             `json:"max_level"`
	Categories labels.Categories `json:"categories"`
}

// PeerText is a [Peer] as it is written. The short names let MaxPeers fit in one request.
type PeerText struct {
	Line       yamlfile.Line `json:"n"`
	Address    yamlfile.Text `yaml:"address" json:"a,omitzero"`
	Format     yamlfile.Text `yaml:"format" json:"f,omitzero"`
	DOI        yamlfile.Text `yaml:"doi" json:"d,omitzero"`
	Levels     yamlfile.Text `yaml:"levels" json:"l,omitzero"`
	Categories yamlfile.Text `yaml:"categories" json:"c,omitzero"`
	Label      yamlfile.Text `yaml:"label" json:"s,omitzero"`
}

// NotUnicast are the addresses that never are a peer's, even within a listed range.
var NotUnicast = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("127.0.0.0/8"),
	netip.MustParsePrefix("224.0.0.0/4"), netip.MustParsePrefix("255.255.255.255/32"),
	netip.MustParsePrefix("::/127"), netip.MustParsePrefix("ff00::/8"),
}

// Highest returns the classification that dominates all of the peer's.
func (p Peer) Highest() labels.Classification {
	return labels.Classification{Level: p.MaxLevel, Categories: p.Categories}
}

// Allows reports whether the classification is in the peer's range. It is the
// twin of in_range in bpf/net/peer.h.
func (p Peer) Allows(c labels.Classification) bool {
	if p.Format == NoFormat {
		return c == p.Highest()
	}
	return c.Level >= p.MinLevel && p.Highest().Dominates(c)
}

// PeerAt returns the narrowest entry that has the address.
func PeerAt(peers []Peer, address netip.Addr) (peer Peer, found bool) {
	for _, p := range peers {
		if p.Address.Contains(address) && (!found || p.Address.Bits() > peer.Address.Bits()) {
			peer, found = p, true
		}
	}
	return peer, found
}

// Describe says all but the address in one line.
func (p Peer) Describe(names *labels.Names) string {
	var parts []string
	for _, field := range p.fields(names) {
		parts = append(parts, field[0]+" "+field[1])
	}
	return strings.Join(parts, "; ")
}

func (p Peer) fields(names *labels.Names) [][2]string {
	fields := [][2]string{{"format", string(p.Format)}}
	if p.Format == NoFormat {
		return append(fields, [2]string{"label", names.Format(labels.Label{Classification: p.Highest()})})
	}
	if p.Format.HasDOI() {
		fields = append(fields, [2]string{"doi", fmt.Sprint(p.DOI)})
	}
	levels := Clearance{MinLevel: p.MinLevel, MaxLevel: p.MaxLevel}.levels(names)
	return append(fields, [2]string{"levels", levels}, [2]string{"categories", names.FormatCategories(p.Categories)})
}

// DiffPeers lists the peers that differ.
func DiffPeers(old, next []Peer, names *labels.Names) []Difference {
	byAddress := func(peers []Peer) map[string]Peer {
		set := map[string]Peer{}
		for _, p := range peers {
			set[p.Address.String()] = p
		}
		return set
	}
	return diff("peer", byAddress(old), byAddress(next), func(p Peer) string { return p.Describe(names) })
}

// WritePeers writes the section, if there are any. It follows WriteHead.
func (w *Writer) WritePeers(peers []Peer) {
	if len(peers) > 0 {
		w.printf("peers:\n")
	}
	for _, p := range peers {
		w.printf("  - {address: %s", scalar(p.Address.String()))
		for _, field := range p.fields(w.names) {
			w.printf(", %s: %s", field[0], scalar(field[1]))
		}
		w.printf("}\n")
	}
}

func checkPeerCount(texts []PeerText) error {
	if len(texts) > MaxPeers {
		return fmt.Errorf("line %d: a policy has at most %d peers; an address can be a whole range", texts[MaxPeers].Line, MaxPeers)
	}
	return nil
}

func parsePeers(texts []PeerText, names *labels.Names) ([]Peer, error) {
	if err := checkPeerCount(texts); err != nil {
		return nil, err
	}
	var peers []Peer
	lines := map[netip.Prefix]yamlfile.Line{}
	for _, t := range texts {
		p, err := t.parse(names)
		if err != nil {
			return nil, err
		}
		if line, twice := lines[p.Address]; twice {
			return nil, fmt.Errorf("line %d: the peer %s was already given on line %d", t.Line, p.Address, line)
		}
		lines[p.Address], peers = t.Line, append(peers, p)
	}
	slices.SortFunc(peers, func(a, b Peer) int { return a.Address.Compare(b.Address) })
	return peers, nil
}

func (t PeerText) parse(names *labels.Names) (p Peer, err error) {
	if t.Address.Line == 0 || t.Format.Line == 0 {
		return p, fmt.Errorf("line %d: an entry of peers needs both address and format", t.Line)
	}
	if p.Address, err = parsePeerAddress(t.Address.Value); err != nil {
		return p, t.Address.Blame(err)
	}
	if p.Format, err = parseFormat(t.Format.Value, p.Address.Addr()); err != nil {
		return p, t.Format.Blame(err)
	}
	if err := t.checkKeys(p.Format); err != nil {
		return p, fmt.Errorf("line %d: format %s %w", t.Line, p.Format, err)
	}
	if p.Format == NoFormat {
		label, err := names.Parse(t.Label.Value)
		if err == nil && label != (labels.Label{Classification: label.Classification}) {
			err = errors.New("a peer's label has a level and categories, but no integrity or flags")
		}
		p.MinLevel, p.MaxLevel, p.Categories = label.Level, label.Level, label.Categories
		return p, t.Label.Blame(err)
	}
	if p.Format.HasDOI() {
		doi, err := strconv.ParseUint(strings.TrimSpace(t.DOI.Value), 10, 32)
		if err != nil || doi == 0 {
			return p, t.DOI.Blame(fmt.Errorf("doi %.100q: write a whole number from 1 to %d", t.DOI.Value, ^uint32(0)))
		}
		p.DOI = uint32(doi)
	}
	var levelsErr error
	p.MinLevel, p.MaxLevel, levelsErr = parseLevels(t.Levels.Value, names)
	p.Categories, err = names.ParseCategories(t.Categories.Value)
	return p, cmp.Or(t.Levels.Blame(levelsErr), t.Categories.Blame(err))
}

func (t PeerText) checkKeys(format Format) error {
	switch {
	case format == NoFormat && (t.Label.Line == 0 || t.Levels.Line != 0 || t.Categories.Line != 0):
		return errors.New("takes one label, in place of levels and categories")
	case format != NoFormat && (t.Label.Line != 0 || t.Levels.Line == 0):
		return errors.New("takes levels and perhaps categories; label is for format none")
	case format.HasDOI() && t.DOI.Line == 0:
		return errors.New("needs a doi, the same number as the peer uses")
	case !format.HasDOI() && t.DOI.Line != 0:
		return errors.New("has no doi")
	}
	return nil
}

func parseFormat(text string, address netip.Addr) (Format, error) {
	family, fitting := "IPv6", []Format{CALIPSO, NoFormat}
	choices := "calipso or none"
	if address.Is4() {
		family, fitting, choices = "IPv4", []Format{GOST, CIPSO, NoFormat}, "gost, cipso or none"
	}
	if format := Format(strings.ToLower(strings.TrimSpace(text))); slices.Contains(fitting, format) {
		return format, nil
	}
	return "", fmt.Errorf("format %.100q: an %s peer has %s", text, family, choices)
}

func parsePeerAddress(text string) (netip.Prefix, error) {
	text = strings.TrimSpace(text)
	prefix, err := netip.ParsePrefix(text)
	if address, addressErr := netip.ParseAddr(text); addressErr == nil && address.Zone() == "" {
		prefix, err = address.Prefix(address.BitLen())
	}
	switch {
	case err != nil:
		return prefix, fmt.Errorf("address %.100q: write one IP address or a range, such as 192.0.2.0/24; a host's name will not do", text)
	case prefix.Addr().Is4In6():
		return prefix, fmt.Errorf("address %s: write an IPv4 address in its own form", prefix)
	case prefix != prefix.Masked():
		return prefix, fmt.Errorf("address %s: write %s for one host, or %s for the range", prefix, prefix.Addr(), prefix.Masked())
	}
	for _, closed := range NotUnicast {
		if closed.Contains(prefix.Addr()) && closed.Bits() <= prefix.Bits() {
			return prefix, fmt.Errorf("address %s: a peer cannot be a loopback, multicast, broadcast or unspecified address", prefix)
		}
	}
	return prefix, nil
}
