package network

import (
	"net/netip"
	"slices"

	"macagent/internal/maps"
	"macagent/internal/policy"
)

var formats = map[policy.Format]maps.PeerFormat{
	policy.GOST: maps.PeerGOST, policy.CIPSO: maps.PeerCIPSO, policy.CALIPSO: maps.PeerCALIPSO, policy.NoFormat: maps.PeerSingle,
}

var allIPv4 = netip.MustParsePrefix("0.0.0.0/0")

// addresses are those of some interfaces.
type addresses struct{ own, broadcast []netip.Addr }

// table is what the programs look addresses up in, by longest prefix.
type table map[netip.Prefix]maps.Address

func only(address netip.Addr) netip.Prefix { return netip.PrefixFrom(address, address.BitLen()) }

func entryOf(p policy.Peer) maps.Address {
	return maps.Address{Format: formats[p.Format], DOI: p.DOI, MinLevel: p.MinLevel, Highest: p.Highest()}
}

// newTable also returns how many own addresses found no room. Those cannot be used at a label.
func newTable(peers []policy.Peer, local addresses) (_ table, leftOut int) {
	// The kernel has IPv4 within IPv6, where it must not fall under ::/0.
	t := table{allIPv4: {}}
	for _, p := range peers {
		t[p.Address] = entryOf(p)
	}
	for _, closed := range policy.NotUnicast {
		t[closed] = maps.Address{}
	}
	// The kernel hands a copy of a broadcast to this host's sockets, past every check.
	for _, address := range local.broadcast {
		_, listed := policy.PeerAt(peers, address)
		if (listed || slices.Contains(local.own, address)) && len(t) < maps.MaxAddresses {
			t[only(address)] = maps.Address{}
		}
	}
	for _, address := range local.own {
		entry, present := t[only(address)]
		switch {
		case present && entry == maps.Address{}, address.IsLoopback(), address.IsMulticast():
		case !present && len(t) >= maps.MaxAddresses:
			leftOut++
		default:
			if p, listed := policy.PeerAt(peers, address); listed {
				entry = entryOf(p)
			}
			entry.Here = true
			t[only(address)] = entry
		}
	}
	return t, leftOut
}

// at looks an address up as the programs do.
func (t table) at(address netip.Addr) maps.Address {
	for bits := address.BitLen(); bits >= 0; bits-- {
		if entry, found := t[netip.PrefixFrom(address, bits).Masked()]; found {
			return entry
		}
	}
	return maps.Address{}
}
