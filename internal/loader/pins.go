package loader

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/sirupsen/logrus"
	"golang.org/x/sys/unix"

	"macagent/internal/maps"
	"macagent/internal/network"
)

const (
	bpffs = "/sys/fs/bpf"
	// PinDir holds the maps in maps-vN, where N is their layout version, and
	// each set of attached programs in a directory of its own.
	PinDir = bpffs + "/macagent"

	mapsPrefix     = "maps-v"
	programsPrefix = "programs-"

	detachTimeout = 2 * time.Minute
)

func mountBPFFS() error {
	var info unix.Statfs_t
	if err := unix.Statfs(bpffs, &info); err != nil {
		return fmt.Errorf("%s: %w", bpffs, err)
	}
	if uint32(info.Type) == unix.BPF_FS_MAGIC {
		return nil
	}
	if hasOwnMounts() {
		return fmt.Errorf("nothing is mounted on %s, and what this process mounts there would end with it, and enforcement too: "+
			"run it in the host's mount namespace", bpffs)
	}
	if err := unix.Mount("bpf", bpffs, "bpf", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "mode=0700"); err != nil {
		return fmt.Errorf("mount bpffs on %s: %w", bpffs, err)
	}
	return nil
}

// hasOwnMounts reports whether this process is in another mount namespace than init.
func hasOwnMounts() bool {
	ours, _ := os.Readlink("/proc/self/ns/mnt") // unreadable only if the next is too
	inits, err := os.Readlink("/proc/1/ns/mnt")
	return err == nil && ours != inits
}

func mapsDir() (string, error) {
	if err := mountBPFFS(); err != nil {
		return "", err
	}
	ours := filepath.Join(PinDir, fmt.Sprint(mapsPrefix, maps.LayoutVersion))
	pinned, _ := filepath.Glob(filepath.Join(PinDir, mapsPrefix+"*")) // the pattern is valid
	for _, dir := range pinned {
		if dir != ours {
			return "", fmt.Errorf("the pinned maps in %s have another layout version than this macagent's %d, and go on enforcing: "+
				"run the macagent that loaded them, or reboot", dir, maps.LayoutVersion)
		}
	}
	if len(pinned) == 0 && maps.Ping() == nil {
		return "", fmt.Errorf("macagent's hooks are running but not pinned in %s: "+
			"run it in the host's mount namespace, or reboot", PinDir)
	}
	return ours, os.MkdirAll(ours, 0o700)
}

func programSets() ([]string, error) {
	return filepath.Glob(filepath.Join(PinDir, programsPrefix+"*"))
}

// Loaded reports whether any programs are pinned.
func Loaded() bool {
	sets, _ := programSets()
	return len(sets) > 0
}

// programsDir names a set of this binary's programs after the number of its pins, so that a loss shows.
func programsDir(pins any) string {
	return filepath.Join(PinDir, fmt.Sprint(programsPrefix, maps.ProgramsID(), "-", pins))
}

// ourPrograms returns the directory of this binary's programs, if they are pinned, and how many pins it had.
func ourPrograms() (dir string, pins int) {
	dirs, _ := filepath.Glob(programsDir("*")) // the pattern is valid
	if len(dirs) == 0 {
		return programsDir(0), 0
	}
	pins, _ = strconv.Atoi(strings.TrimPrefix(dirs[0], programsDir("")))
	return dirs[0], pins
}

// removePrograms unpins a set of programs, and waits, since the kernel detaches
// them only a while later.
func removePrograms(dir string) error {
	links, err := pinnedLinks(dir)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	return awaitFreed(links)
}

// pinnedLinks describes the links in a directory, by name.
func pinnedLinks(dir string) (map[string]*link.Info, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	links := map[string]*link.Info{}
	for _, entry := range entries {
		if links[entry.Name()], err = linkInfo(filepath.Join(dir, entry.Name())); err != nil {
			return nil, err
		}
	}
	return links, nil
}

func linkInfo(pin string) (*link.Info, error) {
	pinned, err := link.LoadPinnedLink(pin, nil)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", pin, err)
	}
	defer pinned.Close()
	info, err := pinned.Info()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", pin, err)
	}
	return info, nil
}

// awaitFreed waits for the links' programs to go. A link loses its id before it
// is detached, and lets go of its program only after.
func awaitFreed(links map[string]*link.Info) error {
	deadline := time.Now().Add(detachTimeout)
	for name, info := range links {
		for {
			next, err := ebpf.ProgramGetNextID(info.Program - 1)
			if err != nil && !errors.Is(err, os.ErrNotExist) {
				return err
			}
			if next != info.Program {
				break
			}
			if time.Now().After(deadline) {
				return fmt.Errorf("the program %s is unpinned but may still be running: another process holds BPF link %d or program %d",
					name, info.ID, info.Program)
			}
			time.Sleep(20 * time.Millisecond)
		}
	}
	return nil
}

// Unload ends enforcement: it detaches the programs and removes the maps. The
// kernel refuses it to a process that may not write 0:High:0.
func Unload() error {
	if _, err := os.ReadDir(PinDir); errors.Is(err, os.ErrNotExist) {
		return maps.ErrNotLoaded
	} else if err != nil {
		return err
	}
	sets, err := programSets()
	if err != nil {
		return err
	}
	// A labeller that stays behind must not keep enforcement from ending.
	leftBehind := errors.Join(network.Withdraw(PinDir), unpinFilters())
	for _, set := range sets {
		if err := removePrograms(set); err != nil {
			return err
		}
	}
	// An unload that was cut short may have left programs on their way out.
	for deadline := time.Now().Add(time.Minute); maps.Ping() == nil; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			return errors.New("the pins are gone, but the hooks still run")
		}
	}
	if leftBehind != nil {
		logrus.Warnf("enforcement has ended, but a labeller or a DOI is left: %v", leftBehind)
	}
	return os.RemoveAll(PinDir)
}
