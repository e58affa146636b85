package network

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"macagent/internal/maps"
)

// filterHandle marks our filter among others of its priority.
const filterHandle = 0x6d6163

// direction is where on an interface a filter is, as each of the kernel's two ways names it.
type direction struct {
	tcx    ebpf.AttachType
	parent uint32
}

var (
	inward  = direction{ebpf.AttachTCXIngress, netlink.HANDLE_MIN_INGRESS}
	outward = direction{ebpf.AttachTCXEgress, netlink.HANDLE_MIN_EGRESS}
)

// filter is a labeller or the screen: see bpf/hooks/labeller.c and screen.c.
type filter struct {
	*ebpf.Program
	name string
	id   ebpf.ProgramID
}

// attacher changes the interfaces of its thread's namespace. Close it afterwards.
type attacher struct{ primer link.Link }

// prime has the kernel run egress programs at all. It starts to only some time after the first is
// in place, and if that were a labeller, the packets of that time would leave with no label.
func (a *attacher) prime() error {
	if a.primer != nil {
		return nil
	}
	const loopback, next = 1, -1
	idle, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, next), asm.Return()}})
	if err != nil {
		return err
	}
	defer idle.Close()
	a.primer, err = link.AttachTCX(link.TCXOptions{Interface: loopback, Program: idle, Attach: ebpf.AttachTCXEgress})
	return err
}

func (a *attacher) Close() {
	if a.primer != nil {
		_ = a.primer.Close() // it does nothing if it stays
	}
}

// attach makes the filter the first program that packets meet in that direction, in place of any
// other of ours. With nil it only removes those. What it attaches needs no pin and lasts as long as
// the interface.
func (a *attacher) attach(device netlink.Link, d direction, f *filter) error {
	index := device.Attrs().Index
	attached, err := link.QueryPrograms(link.QueryOptions{Target: index, Attach: d.tcx})
	if errors.Is(err, unix.EINVAL) || errors.Is(err, ebpf.ErrNotSupported) { // before Linux 6.6
		return attachToQueue(device, d, f)
	} else if err != nil {
		return err
	}
	if f != nil {
		at := slices.IndexFunc(attached.Programs, func(p link.AttachedProgram) bool { return p.ID == f.id })
		if at > 0 {
			err = detachIfOurs(index, d, f.id)
		}
		if at != 0 && err == nil {
			err = a.prime()
		}
		if at != 0 && err == nil {
			err = link.RawAttachProgram(link.RawAttachProgramOptions{Target: index, Program: f.Program, Attach: d.tcx, Anchor: link.Head()})
		}
	}
	for _, other := range attached.Programs {
		if err == nil && (f == nil || other.ID != f.id) {
			err = detachIfOurs(index, d, other.ID)
		}
	}
	return err
}

func detachIfOurs(index int, d direction, id ebpf.ProgramID) error {
	program, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return err
	}
	defer program.Close()
	info, err := program.Info()
	if err != nil || !slices.Contains(maps.FilterNames, info.Name) {
		return err
	}
	return link.RawDetachProgram(link.RawDetachProgramOptions{Target: index, Program: program, Attach: d.tcx})
}

func attachToQueue(device netlink.Link, d direction, f *filter) error {
	ours := &netlink.BpfFilter{Fd: -1, DirectAction: true, FilterAttrs: netlink.FilterAttrs{
		LinkIndex: device.Attrs().Index, Parent: d.parent, Handle: filterHandle, Priority: 1, Protocol: unix.ETH_P_ALL,
	}}
	present, err := whole(func() ([]netlink.Filter, error) { return netlink.FilterList(device, d.parent) })
	if err != nil {
		return err
	}
	at := slices.IndexFunc(present, func(p netlink.Filter) bool { return p.Type() == "bpf" && p.Attrs().Handle == filterHandle })
	// A filter that is added comes before those of its priority, and one that is replaced stays put.
	if at > 0 || at == 0 && f == nil {
		if err := netlink.FilterDel(ours); err != nil {
			return err
		}
	}
	if f == nil || at == 0 && present[0].(*netlink.BpfFilter).Id == int(f.id) {
		return nil
	}
	if err := addQueue(device); err != nil {
		return err
	}
	ours.Fd, ours.Name = f.FD(), f.name
	if err := netlink.FilterReplace(ours); err != nil {
		return fmt.Errorf("add a filter at priority 1, which no other kind of filter may have: %w", err)
	}
	return nil
}

func addQueue(device netlink.Link) error {
	queues, err := whole(func() ([]netlink.Qdisc, error) { return netlink.QdiscList(device) })
	if err != nil {
		return err
	}
	for _, queue := range queues {
		switch queue.Type() {
		case "clsact":
			return nil
		case "ingress": // would take our filter for one of its own
			return errors.New("it has an ingress qdisc: use clsact in its place, or Linux 6.6 or later")
		}
	}
	return netlink.QdiscAdd(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: device.Attrs().Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}})
}

// Withdraw undoes what any Manager with this directory has done to interfaces and to NetLabel.
func Withdraw(dir string) error {
	var errs []error
	for _, path := range findNamespaces() {
		if n, err := openNamespace(path); err == nil { // or else it has gone
			// A name can be left on a file that is no namespace.
			if err := n.inside(detachAll); !errors.Is(err, unix.EINVAL) {
				errs = append(errs, err)
			}
			_ = n.Close()
		}
	}
	return errors.Join(append(errs, removeDOIs(dir))...)
}

// attachAll equips the interfaces of the thread's namespace. One with no screen gets no labeller.
func attachAll(filters map[string]*filter, all []*namespace) error {
	around := neighbours{unasked: all, ids: map[int]bool{}}
	var a attacher
	defer a.Close()
	return eachLink(func(device netlink.Link) error {
		if err := a.attach(device, inward, filters[maps.ScreenName]); err != nil {
			return err
		}
		return a.attach(device, outward, filters[maps.LabellerNames[around.side(device)]])
	})
}

func detachAll() error {
	var a attacher
	return eachLink(func(device netlink.Link) error {
		return errors.Join(a.attach(device, outward, nil), a.attach(device, inward, nil))
	})
}
