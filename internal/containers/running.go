package containers

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"macagent/internal/events/event"
	"macagent/internal/units"
)

const cgroupRoot = "/sys/fs/cgroup"

// CgroupOf returns a process's cgroup, as /proc/PID/cgroup gives it.
func CgroupOf(memberships string) string {
	_, rest, _ := strings.Cut("\n"+memberships, "\n0::")
	path, _, _ := strings.Cut(rest, "\n")
	return path
}

// NoteOf describes the container that a process is in. root is as for [Mounts.Paths].
func NoteOf(pid int, root string, host Mounts) (*Note, error) {
	memberships, err := os.ReadFile(fmt.Sprintf("/proc/%d/cgroup", pid))
	if err != nil {
		return nil, err
	}
	mounts, err := MountsOf(pid)
	cgroup := CgroupOf(string(memberships))
	return &Note{ID: event.ContainerID(cgroup), Cgroup: cgroup, CgroupID: units.Cgroup(cgroupRoot + cgroup).ID(), Paths: mounts.Paths(root, host)}, err
}

// Scope returns the cgroup that is named after the container. A runtime may put its processes in one below.
func (n *Note) Scope() units.Cgroup {
	end := strings.LastIndex(n.Cgroup, n.ID)
	suffix, _, _ := strings.Cut(n.Cgroup[end:], "/")
	return units.Cgroup(cgroupRoot + n.Cgroup[:end] + suffix)
}

// Scopes returns the cgroups that are named after containers.
func Scopes() (scopes []units.Cgroup) {
	_ = filepath.WalkDir(cgroupRoot, func(path string, entry fs.DirEntry, err error) error { // a cgroup may go at any time
		if err == nil && entry.IsDir() && event.ContainerID(entry.Name()) != "" {
			scopes = append(scopes, units.Cgroup(path))
			return fs.SkipDir
		}
		return nil
	})
	return scopes
}

// FindBundle reads the bundle of the container that has the processes. It returns nil and no error
// if none of them has a monitor that is known here.
func FindBundle(pids []int) (bundle *Bundle, err error) {
	for _, pid := range pids {
		// The monitor of a later exec has a directory of its own, with no configuration.
		if dir := bundleDir(pid); dir != "" {
			if bundle, err = ReadBundle(dir); err == nil {
				break
			}
		}
	}
	return bundle, err
}

// bundleDir asks a process's monitor: conmon names it, and containerd's shim works in it.
func bundleDir(pid int) string {
	const depth = 4 // the process, up to two of the runtime's, the monitor
	for range depth {
		dir := ""
		switch args := commandLine(pid); processName(pid) {
		case conmon:
			dir = ParseCommand(args).Bundle
		case "containerd-shim":
			dir, _ = os.Readlink(fmt.Sprintf("/proc/%d/cwd", pid)) // empty if it has gone
		}
		if filepath.IsAbs(dir) {
			return dir
		}
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		_, rest, _ := strings.Cut(string(status), "\nPPid:")
		if _, err := fmt.Sscan(rest, &pid); err != nil {
			break
		}
	}
	return ""
}
