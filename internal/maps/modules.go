package maps

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"

	"github.com/cilium/ebpf/btf"
	"golang.org/x/sys/unix"
)

// module is a filesystem whose private structures the programs read.
type module struct {
	name       string // under /sys/kernel/btf
	filesystem string // under /proc/filesystems
	known      func(*bpfModuleLayout) *uint32
	learn      func(*bpfModuleLayout, *offsets)
}

var modules = []module{
	{"btrfs", "btrfs", func(l *bpfModuleLayout) *uint32 { return &l.BtrfsKnown }, learnBtrfs},
	{"overlay", "overlay", func(l *bpfModuleLayout) *uint32 { return &l.OverlayKnown }, learnOverlay},
	{"fat", "vfat", func(l *bpfModuleLayout) *uint32 { return &l.FatKnown }, learnFAT},
}

func learnBtrfs(l *bpfModuleLayout, o *offsets) {
	l.BtrfsRoot = o.of("btrfs_inode.root") - o.of("btrfs_inode.vfs_inode")
	l.BtrfsRootId = uint32(o.of("btrfs_root.root_key.objectid"))
	l.BtrfsRootParentUuid = uint32(o.of("btrfs_root.root_item.parent_uuid"))
	l.BtrfsRootOtransid = uint32(o.of("btrfs_root.root_item.otransid"))
	l.BtrfsLastCommitted = uint32(o.of("btrfs_fs_info.last_trans_committed"))
}

func learnOverlay(l *bpfModuleLayout, o *offsets) {
	inode := o.of("ovl_inode.vfs_inode")
	l.OverlayUpper = o.of("ovl_inode.__upperdentry") - inode
	l.OverlayCreator = uint32(o.of("ovl_fs.creator_cred"))
	if lower, err := o.find("ovl_inode.lowerpath.dentry"); err == nil {
		l.OverlayLower = lower - inode
		return
	}
	l.OverlayLower = o.of("ovl_inode.oe") - inode
	l.OverlayStackDentry = uint32(o.of("ovl_entry.__lowerstack") + o.of("ovl_path.dentry"))
}

func learnFAT(l *bpfModuleLayout, o *offsets) { l.FatVolumeId = uint32(o.of("msdos_sb_info.vol_id")) }

// Preload has the kernel load the module of a filesystem type, if it has one,
// so that LearnModules can run before the first mount.
func Preload(filesystem string) {
	if fd, err := unix.Fsopen(filesystem, unix.FSOPEN_CLOEXEC); err == nil {
		_ = unix.Close(fd)
	}
}

// FilesystemType returns the module that the programs must know to use the key,
// as a name for Preload, or "".
func (k Key) FilesystemType() string {
	switch {
	case k.IsWhole() && k.Fs.Half[0] == unix.MSDOS_SUPER_MAGIC:
		return "vfat"
	case k.IsDurable() && k.Subvolume != 0:
		return "btrfs"
	}
	return ""
}

// LearnModules tells the programs the layout of each filesystem module that has
// been loaded since the last call. Until then they take everything on a labelled
// filesystem of that type for its highest label.
func (m *Maps) LearnModules() error {
	m.layoutMu.Lock()
	defer m.layoutMu.Unlock()
	registered, err := os.ReadFile("/proc/filesystems")
	if err != nil {
		return err
	}
	var errs []error
	for _, module := range modules {
		known := module.known(&m.shared.Layout)
		if *known != 0 || !strings.Contains(string(registered), "\t"+module.filesystem+"\n") {
			continue
		}
		if m.unlearnable[module.name] == nil {
			m.unlearnable[module.name] = m.learn(module)
		}
		if err := m.unlearnable[module.name]; err != nil {
			errs = append(errs, module.unidentifiable(err))
			continue
		}
		atomic.StoreUint32(known, 1)
		m.Invalidate()
	}
	return errors.Join(errs...)
}

// LendTypes spares LearnModules reading the kernel's types again, until it is given nil.
func (m *Maps) LendTypes(types *btf.Cache) {
	m.layoutMu.Lock()
	defer m.layoutMu.Unlock()
	m.types = types
}

func (m *Maps) learn(module module) error {
	types := cmp.Or(m.types, btf.NewCache())
	spec, err := types.Module(module.name)
	if errors.Is(err, os.ErrNotExist) {
		spec, err = types.Kernel() // built in
	}
	if err != nil {
		return err
	}
	found := offsets{spec: spec}
	module.learn(&m.shared.Layout, &found)
	return found.err
}

// CheckModules returns an error for each filesystem whose files could not be
// identified with the types that typesOf gives. Those are nil if the kernel
// has no such filesystem.
func CheckModules(typesOf func(module string) (*btf.Spec, error)) error {
	var errs []error
	for _, module := range modules {
		spec, err := typesOf(module.name)
		if spec != nil {
			found := offsets{spec: spec}
			module.learn(new(bpfModuleLayout), &found)
			err = found.err
		}
		if err != nil {
			errs = append(errs, module.unidentifiable(err))
		}
	}
	return errors.Join(errs...)
}

func (m module) unidentifiable(cause error) error {
	return fmt.Errorf("cannot identify files on %s with this kernel: %w", m.filesystem, cause)
}

// offsets looks up fields in BTF and remembers the first failure.
type offsets struct {
	spec *btf.Spec
	err  error
}

func (o *offsets) of(path string) int32 {
	offset, err := o.find(path)
	if o.err == nil {
		o.err = err
	}
	return offset
}

// find returns the offset of "struct.field.field".
func (o *offsets) find(path string) (int32, error) {
	names := strings.Split(path, ".")
	field, err := Field(o.spec, names[0], names[1:]...)
	return int32(field.Offset.Bytes()), err
}
