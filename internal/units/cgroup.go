package units

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	cgroupRoot   = "/sys/fs/cgroup"
	kernfsHandle = 0xfe // FILEID_KERNFS: the handle is the cgroup's id
)

// Cgroup is the path of a cgroup.
type Cgroup string

// Cgroup returns the unit's cgroup, which exists only while it has processes.
func (u Unit) Cgroup() (Cgroup, bool) {
	return Cgroup(cgroupRoot + u["ControlGroup"]), u["ControlGroup"] != ""
}

// SystemCgroup returns the cgroup that a unit has while it runs, unless it asks for another slice.
func SystemCgroup(unit string) Cgroup { return Cgroup(cgroupRoot + "/system.slice/" + unit) }

// ID returns the number by which the kernel knows the cgroup, or 0 if there is none.
func (c Cgroup) ID() uint64 {
	var info unix.Stat_t
	if unix.Stat(string(c), &info) != nil {
		return 0
	}
	return info.Ino
}

// Slice returns the cgroup above.
func (c Cgroup) Slice() Cgroup { return Cgroup(filepath.Dir(string(c))) }

// Name returns the last part of the path.
func (c Cgroup) Name() string { return filepath.Base(string(c)) }

// UnitOf undoes the escaping of a cgroup's name that could be taken for one of the kernel's files.
func UnitOf(cgroupName string) string { return strings.TrimPrefix(cgroupName, "_") }

// RunsCommandsIn reports whether systemd starts the unit's commands in the cgroup with this id.
func (c Cgroup) RunsCommandsIn(id uint64) bool { return id == c.ID() || id == (c+"/.control").ID() }

// Processes returns the processes in the cgroup and in those below it.
func (c Cgroup) Processes() (pids []int, err error) {
	err = filepath.WalkDir(string(c), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.Name() != "cgroup.procs" {
			return err
		}
		text, err := os.ReadFile(path)
		for field := range strings.FieldsSeq(string(text)) {
			pid, _ := strconv.Atoi(field) // the kernel writes only numbers
			pids = append(pids, pid)
		}
		return err
	})
	return pids, err
}

// CgroupByID returns "" if the cgroup has been removed.
func CgroupByID(id uint64) (Cgroup, error) {
	root, err := os.Open(cgroupRoot)
	if err != nil {
		return "", err
	}
	defer root.Close()
	handle := unix.NewFileHandle(kernfsHandle, binary.NativeEndian.AppendUint64(nil, id))
	fd, err := unix.OpenByHandleAt(int(root.Fd()), handle, unix.O_PATH|unix.O_CLOEXEC)
	if errors.Is(err, unix.ESTALE) {
		return "", nil
	} else if err != nil {
		return "", fmt.Errorf("look for cgroup %d: %w", id, err)
	}
	defer unix.Close(fd)
	path, err := os.Readlink(fmt.Sprint("/proc/self/fd/", fd))
	return Cgroup(path), err
}
