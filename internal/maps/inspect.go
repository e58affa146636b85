package maps

import (
	"fmt"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"macagent/internal/labels"
)

// Kind says where the labels of a filesystem's objects come from.
type Kind uint8

// The kinds of filesystem.
const (
	Durable    = Kind(bpfFsKindFS_DURABLE)    // ext4, xfs, btrfs
	Memory     = Kind(bpfFsKindFS_MEMORY)     // tmpfs: a label lasts as long as the object
	Anonymous  = Kind(bpfFsKindFS_ANONYMOUS)  // pipes, sockets, terminals
	OneLabel   = Kind(bpfFsKindFS_ONE_LABEL)  // one label for the whole filesystem
	Overlay    = Kind(bpfFsKindFS_OVERLAY)    // the label of the file in the layer
	Clone      = Kind(bpfFsKindFS_CLONE)      // a second mounted copy of a labelled filesystem
	Unreadable = Kind(bpfFsKindFS_UNREADABLE) // its objects cannot be identified
)

// Object is what the kernel knows of the object behind a descriptor.
type Object struct {
	// Label is the one enforced.
	Label labels.Label
	// Own is the label before built-in labels and guards replace it, and
	// Parent is the same for its directory.
	Own, Parent labels.Label
	// Privileges are the process's, if IsProcess.
	Privileges labels.Privileges

	Recorded   bool // it has a record, rather than its directory's label
	Unsure     bool // Label is an upper bound: it is not writable if classified
	Sealed     bool // reading its contents counts as a write
	Assignable bool // no built-in label overrides one that it is given
	IsRoot     bool // it has no directory on its filesystem
	IsProcess  bool // it is under /proc/PID
	// SeveralSources says that its filesystem is known by the source of its
	// mount, and that other mounts of it name another.
	SeveralSources bool
	Guard          Guard

	Key   Key
	Kind  Kind
	Mode  uint32
	Links uint32
	// Transaction is the last one committed, on btrfs.
	Transaction uint64

	inode, superblock, mount uint64
}

// IsDir reports whether the object is a directory.
func (o *Object) IsDir() bool { return o.Mode&unix.S_IFMT == unix.S_IFDIR }

// SameMount reports whether both objects were reached through one mount.
func (o *Object) SameMount(other *Object) bool { return o.mount == other.mount }

// SameFilesystem reports whether both objects are on one filesystem.
func (o *Object) SameFilesystem(other *Object) bool { return o.superblock == other.superblock }

// Inspect asks the programs about any descriptor, O_PATH included. Only a
// process that has called BecomeAgent is answered.
func (m *Maps) Inspect(fd int) (Object, error) { return m.inspect(fd, 0) }

// InspectEntry is Inspect for an entry of the directory. Where something is
// mounted on the entry it describes the entry, not what covers it, and
// SameMount with the directory is false. Parent is left out.
func (m *Maps) InspectEntry(fd int, directory *Object) (Object, error) {
	return m.inspect(fd, directory.mount)
}

func (m *Maps) inspect(fd int, beneath uint64) (Object, error) {
	object, err := m.query(fd, beneath)
	if err == nil && object.Kind == Unreadable {
		// The filesystem's module may have been loaded a moment ago.
		if err := m.LearnModules(); err != nil {
			return Object{}, err
		}
		return m.query(fd, beneath)
	}
	return object, err
}

func (m *Maps) query(fd int, beneath uint64) (Object, error) {
	slot := <-m.slots
	defer func() { m.slots <- slot }()
	q := &m.shared.Queries[slot]
	*q = bpfQuery{Beneath: beneath}
	// The call never blocks, so the scheduler need not hear of it.
	_, _, errno := unix.RawSyscall(unix.SYS_FCNTL, uintptr(fd), unix.F_GETFD, uintptr(bpfCallCALL_MAGIC)<<32|uintptr(slot))
	if errno != 0 {
		return Object{}, fmt.Errorf("ask the kernel for a label: %w", errno)
	}
	if q.Answered == 0 {
		return Object{}, ErrNotLoaded
	}
	return Object{
		Label:          m.DecodeLabel(q.Label),
		Own:            m.DecodeLabel(q.Own),
		Parent:         m.DecodeLabel(q.Parent),
		Privileges:     m.DecodeSubject(q.Subject).Privileges,
		Recorded:       q.Recorded != 0,
		Unsure:         q.Label&uint32(bpfFlagFLAG_UNSURE) != 0,
		Sealed:         q.Label&uint32(bpfFlagFLAG_SEALED) != 0,
		Assignable:     q.Assignable != 0,
		IsRoot:         q.IsRoot != 0,
		IsProcess:      q.IsProcess != 0,
		SeveralSources: q.SeveralSources != 0,
		Guard:          Guard(q.Guard),
		Key:            q.Key,
		Kind:           Kind(q.Kind),
		Mode:           uint32(q.Mode),
		Links:          q.Nlink,
		Transaction:    q.Transaction,
		inode:          q.Inode,
		superblock:     q.Sb,
		mount:          q.Mount,
	}, nil
}

// Guard is the protection of one of the agent's own files.
type Guard uint32

// The guards.
const (
	GuardNone    = Guard(bpfGuardGUARD_NONE)
	GuardAnchor  = Guard(bpfGuardGUARD_ANCHOR)  // keeps its label, but only the trusted may move it
	GuardProtect = Guard(bpfGuardGUARD_PROTECT) // labelled 0:High:0
	GuardSeal    = Guard(bpfGuardGUARD_SEAL)    // the same, and only the trusted may read it
	GuardOpen    = Guard(bpfGuardGUARD_OPEN)    // usable by every label, movable by the trusted
)

// SetGuard guards an object until it is deleted or the programs are unloaded.
// It takes effect with the next Invalidate.
func (m *Maps) SetGuard(key Key, guard Guard) error {
	return m.marking(key, func() error { return m.rewrite(m.byName[bpfMapGuards], &key, uint32(guard), ebpf.UpdateAny) })
}
