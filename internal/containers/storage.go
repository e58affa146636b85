package containers

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Layer returns the upper and work directories of the container's root, which
// are "" unless that is an overlay with an upper layer.
func (b *Bundle) Layer(host Mounts) (upper, work string) {
	root, err := filepath.EvalSymlinks(b.Root.Path)
	mount := host.holding(root)
	if err != nil || mount == nil || mount.Mountpoint != root || mount.FSType != "overlay" {
		return "", ""
	}
	for option := range strings.SplitSeq(mount.VFSOptions, ",") {
		name, path, _ := strings.Cut(option, "=")
		// For an image of many layers, the engines give paths from their store.
		if path = unescape(path); !filepath.IsAbs(path) {
			path = filepath.Join(root, "../..", path)
		}
		switch name {
		case "upperdir":
			upper = path
		case "workdir":
			work = path
		}
	}
	return upper, work
}

// unescape undoes the kernel's \054 and the like.
func unescape(text string) string {
	parts := strings.Split(text, `\`)
	for i, part := range parts[1:] {
		if code, err := strconv.ParseUint(part[:min(3, len(part))], 8, 8); err == nil && len(part) >= 3 {
			parts[i+1] = string([]byte{byte(code)}) + part[3:]
		} else {
			parts[i+1] = `\` + part
		}
	}
	return strings.Join(parts, "")
}

// Volumes returns the engine's own volumes that the container may write.
func (b *Bundle) Volumes() (dirs []string) {
	for _, m := range b.Mounts {
		if matches, _ := filepath.Match("volumes/*/_data", lastParts(m.Source, 3)); matches && isBind(m) && !slices.Contains(m.Options, "ro") {
			dirs = append(dirs, m.Source)
		}
	}
	return dirs
}

func lastParts(path string, count int) string {
	parts := strings.Split(filepath.Clean(path), "/")
	return strings.Join(parts[max(0, len(parts)-count):], "/")
}

// HoldsNothingOlder reports whether all at the top of a volume was made after the
// other directory was, as when the engine has only now filled it from the image.
func HoldsNothingOlder(volume, than string) (bool, error) {
	dir, err := os.Open(volume)
	if err != nil {
		return false, err
	}
	defer dir.Close()
	since := birth(than)
	for {
		// Batches spare a large volume a whole listing.
		names, _ := dir.Readdirnames(64) // it ends with no names
		if len(names) == 0 {
			return true, nil
		}
		if since == 0 || slices.ContainsFunc(names, func(name string) bool { return birth(filepath.Join(volume, name)) < since }) {
			return false, nil
		}
	}
}

// birth is in nanoseconds, and 0 if it is not known.
func birth(path string) int64 {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_BTIME, &stat) != nil || stat.Mask&unix.STATX_BTIME == 0 {
		return 0
	}
	return stat.Btime.Sec*1e9 + int64(stat.Btime.Nsec)
}

// CheckNoDevice refuses a tree with a device in it, which a label would open to the container.
func CheckNoDevice(dirFD int) error {
	return fs.WalkDir(os.DirFS(fmt.Sprint("/proc/self/fd/", dirFD)), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.Type()&fs.ModeCharDevice == 0 {
			return err
		}
		var stat unix.Stat_t
		if err := unix.Fstatat(dirFD, path, &stat, unix.AT_SYMLINK_NOFOLLOW); err != nil || stat.Rdev == 0 { // an overlay's whiteout
			return err
		}
		return fmt.Errorf("it holds the device %q, which the label would open to the container", path)
	})
}
