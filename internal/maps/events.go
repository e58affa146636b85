package maps

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
)

// EventType says what the programs are reporting.
type EventType uint8

// The types of event.
const (
	EventDenial = EventType(bpfEventTypeEVENT_DENIAL)
	// EventSession has the launcher in Subject and the new subject in Object.
	EventSession = EventType(bpfEventTypeEVENT_SESSION)
	// EventLoss has the dropped denials in Denials and the sessions in Peer.
	EventLoss = EventType(bpfEventTypeEVENT_LOSS)
)

// ObjectKind is what sort of thing an access was to, as events name it.
type ObjectKind string

// The kinds of object.
const (
	ObjectFile      ObjectKind = "file"
	ObjectDirectory ObjectKind = "directory"
	ObjectDevice    ObjectKind = "device"
	ObjectPipe      ObjectKind = "pipe"
	ObjectSocket    ObjectKind = "socket"
	ObjectProcess   ObjectKind = "process"
	ObjectIPC       ObjectKind = "ipc"
	ObjectNetwork   ObjectKind = "network"
	ObjectKernel    ObjectKind = "kernel"
	ObjectLabel     ObjectKind = "label" // that a process was to be started at
)

var objectKinds = [...]ObjectKind{
	bpfObjectKindOBJECT_FILE:    ObjectFile,
	bpfObjectKindOBJECT_PROCESS: ObjectProcess,
	bpfObjectKindOBJECT_IPC:     ObjectIPC,
	bpfObjectKindOBJECT_SOCKET:  ObjectSocket,
	bpfObjectKindOBJECT_NETWORK: ObjectNetwork,
	bpfObjectKindOBJECT_KERNEL:  ObjectKernel,
	bpfObjectKindOBJECT_LABEL:   ObjectLabel,
}

// KernelEvent is one record of the [Ring].
type KernelEvent struct {
	Type       EventType
	SinceBoot  time.Duration
	Permissive bool
	// Denials is how many identical denials the record stands for.
	Denials uint64

	Subject, Object uint32 // words
	Access          labels.Access
	Rule            labels.Rule
	Kind            ObjectKind
	Path            string
	File            FileID
	Peer            uint32 // by Kind: a pid, an IPC id or a capability
	Address         netip.AddrPort

	// Of a refused packet: why, where from, and a label that stands in for Subject.
	Cause       string
	Source      netip.Addr
	PacketLabel *labels.Classification

	// The process; all zero for a packet that arrived in an interrupt.
	PID, PPID, UID, LoginUID uint32
	CgroupID                 uint64
	Name, Executable         string

	// Truncated says that Path or Executable lacks its start.
	Truncated bool
}

var errBadEvent = errors.New("malformed event from the kernel")

func bytesOf(e *bpfEvent) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(e)), unsafe.Sizeof(*e)) }

// UnmarshalBinary decodes a record. Even on error it sets Denials if it can.
func (r *KernelEvent) UnmarshalBinary(record []byte) error {
	var e bpfEvent
	header := bytesOf(&e)
	if copy(header, record) < len(header) {
		return errBadEvent
	}
	in, text := &e.Facts, record[len(header):]
	*r = KernelEvent{
		Type: EventType(in.Type), SinceBoot: time.Duration(e.BootNs), Permissive: e.Permissive != 0, Denials: e.Count,
		Subject: in.Subject, Object: in.Object, Rule: labels.Rule(in.Rule), Peer: in.Peer,
		Access: labels.Access(in.Access) & (labels.Read | labels.Write | labels.Exec),
		PID:    e.Pid, PPID: e.Ppid, UID: e.Uid, LoginUID: e.Loginuid, CgroupID: e.Cgroup,
		Name: unix.ByteSliceToString(e.Comm[:]), Truncated: e.PathCut != 0 || e.ExeCut != 0,
	}
	r.File = FileID{Inode: in.Dentry, Device: uint32(in.Mount >> 32), Generation: uint32(in.Mount)}
	if r.Type > EventLoss || int(in.Kind) >= len(objectKinds) || int(e.PathLen)+int(e.ExeLen) != len(text) {
		return errBadEvent
	}
	if r.Kind = objectKinds[in.Kind]; r.Kind == ObjectFile {
		r.Kind = kindOfMode(e.Mode)
	}
	if r.Path = joinPath(text[:e.PathLen], e.PathCut != 0); r.Path == "" && r.Kind == ObjectDirectory {
		r.Path = "/"
	}
	r.Executable = joinPath(text[e.PathLen:], e.ExeCut != 0)
	switch in.Family {
	case unix.AF_INET:
		r.Address = netip.AddrPortFrom(netip.AddrFrom4([4]byte(in.Address[:4])), in.Port)
	case unix.AF_INET6:
		r.Address = netip.AddrPortFrom(netip.AddrFrom16(in.Address).Unmap(), in.Port)
	}
	r.readFault(in.Fault, in.Level)
	return nil
}

func kindOfMode(mode uint16) ObjectKind {
	switch mode & unix.S_IFMT {
	case unix.S_IFDIR:
		return ObjectDirectory
	case unix.S_IFCHR, unix.S_IFBLK:
		return ObjectDevice
	case unix.S_IFIFO:
		return ObjectPipe
	case unix.S_IFSOCK:
		return ObjectSocket
	}
	return ObjectFile
}

// joinPath reverses NUL-terminated names that come leaf first. A path whose top
// was cut off starts with three dots.
func joinPath(names []byte, cut bool) string {
	var path strings.Builder
	path.Grow(len(names) + len("..."))
	if cut {
		path.WriteString("...")
	}
	for len(names) > 0 {
		start := bytes.LastIndexByte(names[:len(names)-1], 0) + 1
		path.WriteByte('/')
		path.Write(names[start : len(names)-1])
		names = names[:start]
	}
	return path.String()
}

// MarshalBinary encodes an event about a file as the programs would, so that
// the agent's side can be tested and timed alone.
func (r KernelEvent) MarshalBinary() ([]byte, error) {
	path, executable := splitPath(r.Path), splitPath(r.Executable)
	e := bpfEvent{
		BootNs: uint64(r.SinceBoot), Count: r.Denials, Cgroup: r.CgroupID,
		Pid: r.PID, Ppid: r.PPID, Uid: r.UID, Loginuid: r.LoginUID,
		PathLen: uint16(len(path)), ExeLen: uint16(len(executable)),
	}
	in := &e.Facts
	in.Type, in.Access, in.Rule = uint8(r.Type), uint8(r.Access), uint8(r.Rule)
	in.Subject, in.Object, in.Peer = r.Subject, r.Object, r.Peer
	copy(e.Comm[:], r.Name)
	return slices.Concat(bytesOf(&e), path, executable), nil
}

func splitPath(path string) (names []byte) {
	for _, name := range slices.Backward(strings.Split(path, "/")[1:]) {
		names = append(append(names, name...), 0)
	}
	return names
}
