package network

import (
	"errors"
	"sync"

	"github.com/vishvananda/netlink"
)

// openContainers opens the namespaces that the programs have noted, and forgets those that have gone.
func (m *Manager) openContainers() (containers []*namespace, _ error) {
	last := m.known
	m.known = map[uint32]network{m.host.inode: last[m.host.inode]}
	noted, err := m.maps.Networks()
	delete(noted, m.host.inode)
	search := sync.OnceValue(findNamespaces)
	for inode, cookie := range noted {
		known := last[inode]
		n := openExactly(known.path, cookie)
		if n == nil {
			known.path = search()[inode]
			n = openExactly(known.path, cookie)
		}
		if n == nil {
			err = errors.Join(err, m.maps.ForgetNetwork(inode, cookie))
			continue
		}
		if known.cookie != cookie {
			known = network{path: known.path, cookie: cookie}
			// We hear of changes in it only if it has an id here. It may have one already.
			_ = netlink.SetNetNsIdByFd(int(n.Fd()), -1)
		}
		m.known[inode], containers = known, append(containers, n)
	}
	return containers, err
}

// openExactly returns nil unless the path leads to the namespace that has the cookie.
func openExactly(path string, cookie uint64) *namespace {
	n, err := openNamespace(path)
	if err != nil {
		return nil
	}
	if found, err := n.cookie(); err != nil || found != cookie {
		_ = n.Close()
		return nil
	}
	return n
}
