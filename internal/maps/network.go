package maps

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/cilium/ebpf"

	"macagent/internal/labels"
)

// MaxAddresses is how many entries [Maps.SetAddresses] takes.
const MaxAddresses = int(bpfLimitMAX_ADDRESSES)

// peerHere is PEER_HERE of bpf/abi/network.h.
const peerHere = 0x80

// PeerFormat is how labels travel to an address.
type PeerFormat uint8

// The formats.
const (
	NoPeer      = PeerFormat(bpfFormatFORMAT_ABSENT)
	PeerGOST    = PeerFormat(bpfFormatFORMAT_GOST)
	PeerCIPSO   = PeerFormat(bpfFormatFORMAT_CIPSO)
	PeerCALIPSO = PeerFormat(bpfFormatFORMAT_CALIPSO)
	PeerSingle  = PeerFormat(bpfFormatFORMAT_SINGLE)
)

// Address is what the programs know of a range of addresses. The zero value
// closes it to classified traffic, though a wider entry be open.
type Address struct {
	Format   PeerFormat
	DOI      uint32
	MinLevel uint8
	Highest  labels.Classification
	// Here says that it is this host's or one of its containers'.
	Here bool
}

// Side tells the two labellers apart: see bpf/abi/network.h.
type Side int

// The sides.
const (
	Outer = Side(bpfSideSIDE_OUTER)
	Inner = Side(bpfSideSIDE_INNER)
)

// LabellerNames are the names of the programs, by side.
var LabellerNames = [bpfSideSIDES]string{Outer: bpfProgMacagentOuter, Inner: bpfProgMacagentInner}

// ScreenName is that of the program for what comes in: see bpf/hooks/screen.c.
const ScreenName = bpfProgMacagentScreen

// FilterNames are those of all the programs that are attached to interfaces.
var FilterNames = append(LabellerNames[:], ScreenName)

// TrustLabeller lets classified packets leave by interfaces that have the
// program. The one before it stays trusted, so that an upgrade loses none.
func (m *Maps) TrustLabeller(side Side, id ebpf.ProgramID) {
	ids := &m.network.Labellers[side]
	if ids[0] != uint32(id) {
		atomic.StoreUint32(&ids[1], ids[0])
		atomic.StoreUint32(&ids[0], uint32(id))
	}
}

// SetAddresses replaces the table. At every moment each address has either its
// old entry or its new one. Calls must not overlap.
func (m *Maps) SetAddresses(addresses map[netip.Prefix]Address) error {
	wanted, hasPeers := map[bpfPeerKey]bpfPeer{}, false
	for prefix, a := range addresses {
		// Interning also ends the hooks' early return on a host where nothing is classified.
		class, err := m.intern(a.Highest)
		if err != nil {
			return err
		}
		peer := bpfPeer{Kind: uint8(a.Format), Doi: a.DOI, Lowest: a.MinLevel, Highest: uint16(class)}
		if a.Here {
			peer.Kind |= peerHere
		}
		key := bpfPeerKey{Bits: uint32(prefix.Bits() + 128 - prefix.Addr().BitLen()), Address: prefix.Addr().As16()}
		wanted[key], hasPeers = peer, hasPeers || a.Format != NoPeer
	}
	if hasPeers {
		atomic.StoreUint32(&m.network.Peers, 1)
	}
	changed, err := replacePrefixes(m.byName[bpfMapPeers], wanted)
	// An earlier agent may have died between the two.
	if changed || !m.addressesSet {
		m.forgetRecentAddresses()
	}
	if m.addressesSet = true; err != nil {
		return fmt.Errorf("update the table of addresses: %w", err)
	}
	if !hasPeers {
		atomic.StoreUint32(&m.network.Peers, 0)
	}
	return nil
}

// forgetRecentAddresses also empties the slots, since they have only a byte of the generation.
func (m *Maps) forgetRecentAddresses() {
	atomic.AddUint32(&m.network.Generation, 1)
	for i := range m.network.Recent {
		atomic.StoreUint64(&m.network.Recent[i][0], 0)
		atomic.StoreUint64(&m.network.Recent[i][1], 0)
	}
}

// replacePrefixes adds the narrowest first and removes them last.
func replacePrefixes(table *ebpf.Map, wanted map[bpfPeerKey]bpfPeer) (changed bool, _ error) {
	present, err := entriesOf[bpfPeerKey, bpfPeer](table)
	if err != nil || maps.Equal(present, wanted) {
		return false, err
	}
	widestFirst := func(a, b bpfPeerKey) int { return int(a.Bits) - int(b.Bits) }
	for _, key := range slices.Backward(slices.SortedFunc(maps.Keys(wanted), widestFirst)) {
		if old, found := present[key]; !found || old != wanted[key] {
			if err := whileShortOfMemory(func() error { return table.Put(key, wanted[key]) }); err != nil {
				return true, err
			}
		}
		delete(present, key)
	}
	for _, key := range slices.SortedFunc(maps.Keys(present), widestFirst) {
		if err := table.Delete(key); err != nil {
			return true, err
		}
	}
	return true, nil
}

func entriesOf[K comparable, V any](table *ebpf.Map) (map[K]V, error) {
	var key K
	var value V
	all, entries := map[K]V{}, table.Iterate()
	for entries.Next(&key, &value) {
		all[key] = value
	}
	return all, entries.Err()
}

// Networks returns the cookies, by inode number, of the network namespaces that
// have had classified sockets.
func (m *Maps) Networks() (map[uint32]uint64, error) {
	return entriesOf[uint32, uint64](m.byName[bpfMapNetworks])
}

// AddNetwork adds one ahead of its first socket.
func (m *Maps) AddNetwork(inode uint32, cookie uint64) error {
	return whileShortOfMemory(func() error { return m.byName[bpfMapNetworks].Put(inode, cookie) })
}

// ForgetNetwork removes one, unless its number has gone to another.
func (m *Maps) ForgetNetwork(inode uint32, cookie uint64) error {
	var current uint64
	table := m.byName[bpfMapNetworks]
	err := table.Lookup(inode, &current)
	if err == nil && current == cookie {
		err = table.Delete(inode)
	}
	if errors.Is(err, ebpf.ErrKeyNotExist) {
		return nil
	}
	return err
}

// OpenNetworkBell returns the ring in which the programs ask for a look at the interfaces.
func (m *Maps) OpenNetworkBell() (*Ring, error) { return m.openRing(bpfMapNetworkBell) }
