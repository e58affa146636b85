package containers

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
)

// Mounts is a mount namespace's table.
type Mounts []*mountinfo.Info

// MountsOf returns the table as a process sees it.
func MountsOf(pid int) (Mounts, error) {
	table, err := os.Open(fmt.Sprintf("/proc/%d/mountinfo", pid))
	if err != nil {
		return nil, err
	}
	defer table.Close()
	return mountinfo.GetMountsFromReader(table, nil)
}

// below returns the rest of a clean path that is dir or lies below it.
func below(path, dir string) (rest string, found bool) {
	rest, found = strings.CutPrefix(path, strings.TrimSuffix(dir, "/"))
	return rest, found && (rest == "" || rest[0] == '/')
}

// holding returns the mount that a path is on.
func (m Mounts) holding(path string) (deepest *mountinfo.Info) {
	for _, mount := range m {
		if _, found := below(path, mount.Mountpoint); found && (deepest == nil || len(mount.Mountpoint) >= len(deepest.Mountpoint)) {
			deepest = mount
		}
	}
	return deepest
}

// Has reports whether a filesystem is among the mounts.
func (m Mounts) Has(major, minor uint32) bool {
	return slices.ContainsFunc(m, func(mount *mountinfo.Info) bool { return mount.Major == int(major) && mount.Minor == int(minor) })
}

// Paths maps each mount point of a container to the host's name for what is
// mounted there, which is "" if the host has none.
type Paths map[string]string

// Paths is for a container's mounts. root is where they are, until the runtime has made that the root.
func (m Mounts) Paths(root string, host Mounts) Paths {
	paths := Paths{}
	for _, mount := range m {
		point, inside := below(mount.Mountpoint, root)
		if !inside {
			continue
		}
		point, shallowest := filepath.Join("/", point), len(mount.Root)+1
		paths[point] = ""
		for _, other := range host {
			rest, found := below(mount.Root, other.Root)
			if found && other.Major == mount.Major && other.Minor == mount.Minor && len(other.Root) < shallowest {
				paths[point], shallowest = filepath.Join(other.Mountpoint, rest), len(other.Root)
			}
		}
	}
	return paths
}

// OnHost returns the host's name for a path in the container, or "".
func (p Paths) OnHost(path string) string {
	for point := path; filepath.IsAbs(point); point = filepath.Dir(point) {
		if source, mounted := p[point]; source != "" {
			rest, _ := below(path, point)
			return filepath.Join(source, rest)
		} else if mounted || point == "/" {
			break
		}
	}
	return ""
}

// Shows reports whether the container has the host's directory, or one in it, mounted.
func (p Paths) Shows(dir string) bool {
	for _, source := range p {
		if _, found := below(source, dir); found {
			return true
		}
	}
	return false
}
