package loader

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"macagent/internal/maps"
)

const (
	bpffs = "/sys/fs/bpf"
	// PinDir holds the maps in maps-vN, where N is their layout version, and
	// each set of attached programs in a directory of its own.
	PinDir = bpffs + "/macagent"

	mapsPrefix     = "maps-v"
	programsPrefix = "programs-"
)

func mountBPFFS() error {
	var info unix.Statfs_t
	if err := unix.Statfs(bpffs, &info); err != nil {
		return fmt.Errorf("%s: %w", bpffs, err)
	}
	if uint32(info.Type) == unix.BPF_FS_MAGIC {
		return nil
	}
	if err := unix.Mount("bpf", bpffs, "bpf", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "mode=0700"); err != nil {
		return fmt.Errorf("mount bpffs on %s: %w", bpffs, err)
	}
	return nil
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

func countPins(dir string) int {
	entries, _ := os.ReadDir(dir) // unreadable counts as incomplete
	return len(entries)
}

// removePrograms unpins a set of programs, and waits, since the kernel detaches
// them only a while later.
func removePrograms(dir string) error {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	var ids []link.ID
	for _, entry := range entries {
		id, err := linkID(filepath.Join(dir, entry.Name()))
		if err != nil {
			return err
		}
		ids = append(ids, id)
	}
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	return awaitDetached(ids)
}

func linkID(pin string) (link.ID, error) {
	pinned, err := link.LoadPinnedLink(pin, nil)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", pin, err)
	}
	defer pinned.Close()
	info, err := pinned.Info()
	if err != nil {
		return 0, fmt.Errorf("%s: %w", pin, err)
	}
	return info.ID, nil
}

func awaitDetached(ids []link.ID) error {
	deadline := time.Now().Add(2 * time.Minute)
	for len(ids) > 0 {
		held, err := link.NewFromID(ids[0])
		if errors.Is(err, os.ErrNotExist) {
			ids = ids[1:]
			continue
		} else if err != nil {
			return err
		}
		if err := held.Close(); err != nil {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("BPF link %d is unpinned but still attached: another process holds it", ids[0])
		}
		time.Sleep(20 * time.Millisecond)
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
	for _, set := range sets {
		if err := removePrograms(set); err != nil {
			return err
		}
	}
	// A link loses its id a moment before its program stops running.
	for deadline := time.Now().Add(time.Minute); maps.Ping() == nil; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			return errors.New("the pins are gone, but the hooks still run")
		}
	}
	return os.RemoveAll(PinDir)
}
