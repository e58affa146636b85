package network

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"

	"macagent/internal/maps"
)

// Like package netlink's own functions, these act in the namespace of the calling thread.

// whole repeats a listing that a change has cut into.
func whole[T any](list func() ([]T, error)) (items []T, err error) {
	for range 10 {
		if items, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return items, err
}

func listAddresses() (found addresses, _ error) {
	list, err := whole(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
	if err != nil {
		return found, fmt.Errorf("list the addresses: %w", err)
	}
	for _, a := range list {
		address, valid := netip.AddrFromSlice(a.IP)
		if !valid {
			continue
		}
		address = address.Unmap()
		found.own = append(found.own, address)
		if broadcast, valid := netip.AddrFromSlice(a.Broadcast.To4()); valid && broadcast != address {
			found.broadcast = append(found.broadcast, broadcast)
		}
		// The kernel takes a subnet's last address for one whether or not it is told to.
		if bits, _ := a.Mask.Size(); address.Is4() && bits < 31 {
			last := address.As4()
			for i, mask := range net.CIDRMask(bits, 32) {
				last[i] |= ^mask
			}
			found.broadcast = append(found.broadcast, netip.AddrFrom4(last))
		}
	}
	return found, nil
}

// eachLink visits the interfaces other than loopback.
func eachLink(visit func(netlink.Link) error) error {
	links, err := whole(netlink.LinkList)
	if err != nil {
		return fmt.Errorf("list the interfaces: %w", err)
	}
	for _, link := range links {
		if link.Attrs().Flags&net.FlagLoopback != 0 {
			continue
		}
		if failure := visit(link); failure != nil && exists(link) {
			err = errors.Join(err, fmt.Errorf("interface %q: %w", link.Attrs().Name, failure))
		}
	}
	return err
}

func exists(link netlink.Link) bool {
	_, err := netlink.LinkByIndex(link.Attrs().Index)
	_, gone := errors.AsType[netlink.LinkNotFoundError](err)
	return !gone
}

// neighbours finds out which interfaces lead only to the host and its containers.
type neighbours struct {
	unasked []*namespace
	ids     map[int]bool
}

// side is Inner for a bridge, since each of its ports has a labeller too.
func (n *neighbours) side(link netlink.Link) maps.Side {
	if link.Type() == "bridge" || link.Type() == "veth" && n.has(link.Attrs().NetNsID) {
		return maps.Inner
	}
	return maps.Outer
}

func (n *neighbours) has(id int) bool {
	for id >= 0 && !n.ids[id] && len(n.unasked) > 0 {
		if next, err := netlink.GetNetNsIdByFd(int(n.unasked[0].Fd())); err == nil {
			n.ids[next] = true
		}
		n.unasked = n.unasked[1:]
	}
	return id < 0 || n.ids[id] // with no id, the other end is in this namespace
}
