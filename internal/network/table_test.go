package network

import (
	"net/netip"
	"testing"

	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/policy"
)

func parsed(texts ...string) (list []netip.Addr) {
	for _, text := range texts {
		list = append(list, netip.MustParseAddr(text))
	}
	return list
}

func TestOnlyUnicastAddressesAreOpened(t *testing.T) {
	peers := []policy.Peer{
		{Address: netip.MustParsePrefix("128.0.0.0/1"), Format: policy.GOST, MaxLevel: 2},
		{Address: netip.MustParsePrefix("::/0"), Format: policy.CALIPSO, DOI: 1, MaxLevel: 2},
	}
	got, leftOut := newTable(peers, addresses{
		own:       parsed("127.0.0.1", "10.0.0.1", "192.0.2.1", "10.0.0.255"),
		broadcast: parsed("192.0.2.255", "10.0.0.255"),
	})
	highest := labels.Classification{Level: 2}
	for address, want := range map[string]maps.Address{
		"192.0.2.2":   {Format: maps.PeerGOST, Highest: highest},
		"192.0.2.1":   {Format: maps.PeerGOST, Highest: highest, Here: true},
		"2001:db8::1": {Format: maps.PeerCALIPSO, DOI: 1, Highest: highest},
		"10.0.0.1":    {Here: true},
		"10.0.0.2":    {}, "10.0.0.255": {}, "192.0.2.255": {}, "233.252.0.1": {}, "255.255.255.255": {}, "127.0.0.1": {}, "ff02::1": {},
	} {
		if entry := got.at(netip.MustParseAddr(address)); entry != want || leftOut != 0 {
			t.Errorf("%s is %+v, want %+v", address, entry, want)
		}
	}
}

func TestOwnAddressesPastTheLimitAreCounted(t *testing.T) {
	var local addresses
	for address := netip.MustParseAddr("10.0.0.1"); len(local.own) < maps.MaxAddresses; address = address.Next() {
		local.own = append(local.own, address)
	}
	got, leftOut := newTable(nil, local)
	if len(got) != maps.MaxAddresses || leftOut != 1+len(policy.NotUnicast) || got.at(local.own[len(local.own)-1]).Here {
		t.Errorf("%d entries, and %d left out", len(got), leftOut)
	}
}
