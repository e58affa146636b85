// Package network keeps the kernel ready to label packets: the table of peers and of local
// addresses, the labeller on each interface, and NetLabel's domains of interpretation.
//
// Nothing here decides about a packet. Whatever it has not got to yet, the programs refuse.
package network

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"
	"github.com/sirupsen/logrus"

	"macagent/internal/maps"
	"macagent/internal/policy"
)

// Manager follows the host's interfaces and those of its containers, which are the network
// namespaces that have had a classified socket.
type Manager struct {
	maps *maps.Maps
	load Loader
	dir  string
	log  logrus.FieldLogger

	stale, labelling atomic.Bool
	wake             chan struct{}
	workers          sync.WaitGroup
	cancel           context.CancelFunc

	mu       sync.Mutex
	host     *namespace         // nil unless it is running
	filters  map[string]*filter // by name; nil until they are needed
	peers    []policy.Peer
	known    map[uint32]network
	table    table
	problems []string
	// spareSince is when labellers stopped being needed.
	spareSince time.Time
	// Of the last attempt to load the filters unasked.
	lastLoad    time.Time
	loadFailure error
}

// loadPause keeps the verifier from being asked again and again for what it has refused.
const loadPause = time.Minute

// network is what is kept of a namespace between looks.
type network struct {
	path   string
	cookie uint64
	addresses
}

// Loader returns the programs of [maps.FilterNames], for the caller to close.
type Loader func(*maps.Maps) (map[string]*ebpf.Program, error)

// New returns a manager that has not started. It keeps notes in dir, beside the pins.
func New(m *maps.Maps, load Loader, dir string, log logrus.FieldLogger) *Manager {
	return &Manager{maps: m, load: load, dir: dir, log: log, wake: make(chan struct{}, 1), cancel: func() {}}
}

// Start brings the kernel up to date and keeps it so until Stop. Trouble with an interface or a
// DOI only becomes a warning.
func (m *Manager) Start(ctx context.Context, peers []policy.Peer) (err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.host, err = openNamespace(ownNamespace); err != nil {
		return err
	}
	news, err := listen()
	if err != nil {
		return err
	}
	bell, err := m.maps.OpenNetworkBell()
	if err != nil {
		return errors.Join(err, news.Close())
	}
	ctx, m.cancel = context.WithCancel(ctx)
	m.workers.Go(func() { m.hearKernel(ctx, news) })
	m.workers.Go(func() { m.hearPrograms(ctx, bell) })
	m.workers.Go(func() { m.follow(ctx) })
	m.peers = peers
	m.labelling.Store(true) // an earlier agent may have been
	return m.refresh()
}

// Stop leaves the kernel as it is.
func (m *Manager) Stop() {
	m.cancel()
	m.workers.Wait()
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, f := range m.filters {
		_ = f.Close()
	}
	if m.host != nil {
		_ = m.host.Close()
	}
	m.host, m.filters, m.lastLoad = nil, nil, time.Time{}
}

// Prepare does for new peers what can fail, and lets no traffic through yet.
func (m *Manager) Prepare(peers []policy.Peer) error {
	if len(peers) == 0 {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.openFilters(); err != nil {
		return err
	}
	return addDOIs(m.dir, peers)
}

func (m *Manager) openFilters() error {
	if m.filters != nil {
		return nil
	}
	programs, err := m.load(m.maps)
	if err != nil {
		return err
	}
	filters := map[string]*filter{}
	for name, program := range programs {
		info, err := program.Info()
		if err != nil {
			return err
		}
		id, _ := info.ID() // every supported kernel has one
		filters[name] = &filter{program, name, id}
	}
	for side, name := range maps.LabellerNames {
		m.maps.TrustLabeller(maps.Side(side), filters[name].id)
	}
	m.filters = filters
	return nil
}

// SetPeers returns once the peers are in force.
func (m *Manager) SetPeers(peers []policy.Peer) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.peers = peers
	return m.refresh()
}

// Admit readies the network of a process that is about to be classified, so that its very first
// packet can leave. Without that, its first socket starts the same work in the background.
func (m *Manager) Admit(pid uint32) {
	path := fmt.Sprintf("/proc/%d/ns/net", pid)
	if n, err := openNamespace(path); err == nil { // or else it has gone
		defer n.Close()
		if err := m.adopt(n, path); err != nil {
			m.log.Warnf("prepare the network of process %d for labels: %v", pid, err)
		}
	}
	m.catchUp()
}

func (m *Manager) adopt(n *namespace, path string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.host == nil || n.inode == m.host.inode || !n.isAdministrators() {
		return nil
	}
	cookie, err := n.cookie()
	if err != nil || m.known[n.inode].cookie == cookie {
		return err
	}
	m.known[n.inode] = network{path: path}
	m.stale.Store(true)
	return m.maps.AddNetwork(n.inode, cookie)
}

// Warnings say where classified traffic cannot go though it should.
func (m *Manager) Warnings() []string {
	m.catchUp()
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.problems
}

// Lookup returns what the programs know of an address.
func (m *Manager) Lookup(address netip.Addr) maps.Address {
	m.catchUp()
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.table.at(address)
}

func (m *Manager) catchUp() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.stale.Load() {
		_ = m.refresh() // is among the warnings
	}
}

// refresh fails only if the table of addresses is not as it should be.
func (m *Manager) refresh() error {
	if m.host == nil {
		return errors.New("the agent is stopping")
	}
	m.stale.Store(false)
	containers, trouble := m.openContainers()
	defer func() {
		for _, n := range containers {
			_ = n.Close()
		}
	}()
	all := append([]*namespace{m.host}, containers...)
	local, needed, err := m.survey(all)
	trouble = errors.Join(trouble, err)
	if m.dueForVisit(needed) {
		trouble = errors.Join(trouble, m.equip(all, needed))
	}
	next, leftOut := newTable(m.peers, local)
	if leftOut > 0 {
		trouble = errors.Join(trouble, fmt.Errorf("%d local addresses are past the limit of %d", leftOut, maps.MaxAddresses))
	}
	err = m.maps.SetAddresses(next)
	if err == nil {
		m.table = next
	}
	m.report(errors.Join(trouble, addDOIs(m.dir, m.peers), err))
	return err
}

// survey lists the addresses. A container that has only loopback's needs no labeller anywhere.
func (m *Manager) survey(all []*namespace) (local addresses, needed bool, trouble error) {
	needed = len(m.peers) > 0
	for _, n := range all {
		known := m.known[n.inode]
		trouble = errors.Join(trouble, n.inside(func() error {
			found, err := listAddresses()
			if err == nil {
				known.addresses = found
			}
			return err
		}))
		m.known[n.inode] = known
		local.own, local.broadcast = append(local.own, known.own...), append(local.broadcast, known.broadcast...)
		needed = needed || n != m.host && slices.ContainsFunc(known.own, func(a netip.Addr) bool { return !a.IsLoopback() })
	}
	return local, needed, trouble
}

// dueForVisit leaves labellers in place for a while after they were last needed. A packet that
// has been let go may be waiting for its neighbour's address, and must still meet one.
func (m *Manager) dueForVisit(needed bool) bool {
	switch {
	case needed:
		m.labelling.Store(true)
		m.spareSince = time.Time{}
		return true
	case m.spareSince.IsZero():
		m.spareSince = time.Now()
	case time.Since(m.spareSince) > patrol/2:
		return m.labelling.Swap(false)
	}
	return false
}

// equip gives each interface its filters, or takes them away.
func (m *Manager) equip(all []*namespace, needed bool) (err error) {
	visit := detachAll
	if needed {
		if m.filters == nil && time.Since(m.lastLoad) > loadPause {
			m.lastLoad, m.loadFailure = time.Now(), m.openFilters()
		}
		if m.filters == nil {
			return m.loadFailure
		}
		visit = func() error { return attachAll(m.filters, all) }
	}
	for _, n := range all {
		err = errors.Join(err, n.inside(visit))
	}
	return err
}

func (m *Manager) report(trouble error) {
	const most = 20
	var problems []string
	if trouble != nil {
		lines := strings.Split(trouble.Error(), "\n")
		for _, line := range lines[:min(len(lines), most)] {
			problems = append(problems, "some classified traffic is held back: "+line)
		}
	}
	if text := strings.Join(problems, "; "); text != "" && text != strings.Join(m.problems, "; ") {
		m.log.Warn(text)
	}
	m.problems = problems
}
