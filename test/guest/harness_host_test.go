//go:build guest

package guest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// contents is what Host.File puts in a file.
const contents = "the plan\n"

// Host is the guest machine, as one test sees it. Its own methods act as the system subject.
type Host struct {
	t *testing.T
	// Root is this test's unlabelled directory, where File and Dir make things.
	Root    string
	workers map[string]*Worker
}

var lastName int

func uniqueName(kind string) string {
	lastName++
	return fmt.Sprint(kind, lastName)
}

// enforcingHost returns the machine with the agent running on its default config. It may be
// called again in a subtest.
func enforcingHost(t *testing.T) *Host {
	t.Helper()
	h := anyHost(t)
	if agent.stale {
		h.StopAgent()
		h.WriteConfig("")
	}
	if !agentRunning() {
		h.StartAgent()
	}
	return h
}

// anyHost returns the machine with the agent in whatever state it is.
func anyHost(t *testing.T) *Host {
	t.Helper()
	h := &Host{t: t, Root: filepath.Join("/srv", uniqueName("test")), workers: map[string]*Worker{}}
	h.mkdir(h.Root)
	logged := len(h.AgentLog())
	t.Cleanup(func() {
		h.stopWorkers()
		if log := h.AgentLog(); t.Failed() && len(log) > logged {
			t.Logf("the agent's log:\n%s", log[max(logged, len(log)-8<<10):])
		}
	})
	return h
}

// Run runs a subtest on the same machine, directory and workers, leaving the agent as it is.
func (h *Host) Run(name string, test func(t *testing.T, host *Host)) {
	h.t.Helper()
	h.t.Run(name, func(t *testing.T) {
		sub := *h
		sub.t = t
		test(t, &sub)
	})
}

// In returns the same host, making its files under another directory.
func (h *Host) In(dir string) *Host {
	other := *h
	other.Root = dir
	return &other
}

// Path returns a name under Root that is not in use.
func (h *Host) Path(kind string) string { return filepath.Join(h.Root, uniqueName(kind)) }

// File makes a file with a label; "" sets none. Like all that a Host makes, it has every
// permission bit, so that only labels can deny.
func (h *Host) File(label string) string {
	h.t.Helper()
	return h.labelled(label, h.WriteFile(h.Path("file"), contents))
}

// Program makes an executable that exits with 0.
func (h *Host) Program(label string) string {
	h.t.Helper()
	program, err := os.ReadFile("/usr/bin/true")
	must(h.t, err)
	return h.labelled(label, h.WriteFile(h.Path("program"), string(program)))
}

// Dir makes a directory and, inside it, the named files, all with the label.
func (h *Host) Dir(label string, files ...string) string {
	h.t.Helper()
	dir := h.mkdir(h.Path("dir"))
	for _, name := range files {
		h.WriteFile(filepath.Join(dir, name), contents)
	}
	if label != "" {
		h.Macagent("label", "set", "-R", label, dir).Succeeds()
	}
	return dir
}

// WriteFile makes a file and any missing parents, sets no label, and returns the path.
func (h *Host) WriteFile(path, text string) string {
	h.t.Helper()
	h.mkdir(filepath.Dir(path))
	must(h.t, os.WriteFile(path, []byte(text), 0o777))
	must(h.t, os.Chmod(path, 0o777))
	return path
}

func (h *Host) mkdir(dir string) string {
	h.t.Helper()
	if _, err := os.Stat(dir); os.IsNotExist(err) {
		h.mkdir(filepath.Dir(dir))
		must(h.t, os.Mkdir(dir, 0o777))
		must(h.t, os.Chmod(dir, 0o777))
	}
	return dir
}

func (h *Host) labelled(label, path string) string {
	h.t.Helper()
	if label != "" {
		h.SetLabel(label, path)
	}
	return path
}

// SetLabel runs `macagent label set`.
func (h *Host) SetLabel(label string, paths ...string) {
	h.t.Helper()
	h.Macagent(append([]string{"label", "set", label}, paths...)...).Succeeds()
}

// Label returns what `macagent label get -n` says of a path, such as "2:0:0x1".
func (h *Host) Label(path string) string {
	h.t.Helper()
	label, _, _ := strings.Cut(h.Macagent("label", "get", "-n", path).Succeeds().Output, "\t")
	return label
}

// HasLabel checks the label of each path against the numeric form given.
func (h *Host) HasLabel(want string, paths ...string) {
	h.t.Helper()
	var expected strings.Builder
	for _, path := range paths {
		fmt.Fprintf(&expected, "%s\t%s\n", want, path)
	}
	h.Macagent(append([]string{"label", "get", "-n"}, paths...)...).Prints(expected.String())
}

// Remove deletes a tree, which the system subject can do only after clearing its labels.
func (h *Host) Remove(path string) {
	h.t.Helper()
	h.Macagent("label", "clear", "-R", path).Succeeds()
	must(h.t, os.RemoveAll(path))
}

var mkfsOptions = map[string]string{"ext4": "-qF", "xfs": "-qf", "btrfs": "-qf", "vfat": "-I"}

// Format makes a filesystem on blank disk 0 to 3, of 512 MB each, and returns the device.
func (h *Host) Format(fsType string, disk int) string {
	h.t.Helper()
	device := fmt.Sprint("/dev/disk/blank", disk)
	// The last test's mount is only detached, and the agent may still be at work there.
	eventually(h.t, device+" to be free", func() bool {
		fd, err := unix.Open(device, unix.O_RDONLY|unix.O_EXCL|unix.O_CLOEXEC, 0)
		return err == nil && unix.Close(fd) == nil
	})
	h.Command("mkfs."+fsType, mkfsOptions[fsType], device).Succeeds()
	return device
}

// Mount mounts a filesystem on a new directory until the test ends, and returns the directory.
func (h *Host) Mount(fsType, device, options string) string {
	h.t.Helper()
	dir := h.mkdir(h.Path(fsType))
	must(h.t, unix.Mount(device, dir, fsType, 0, options))
	h.t.Cleanup(func() {
		h.stopWorkers()
		_ = unix.Unmount(dir, unix.MNT_DETACH) // The test may have unmounted it.
	})
	return dir
}

// Macagent runs the command line tool as the system subject.
func (h *Host) Macagent(args ...string) *Outcome {
	h.t.Helper()
	return h.System().Macagent(args...)
}

// Command runs a program as the system subject.
func (h *Host) Command(argv ...string) *Outcome {
	h.t.Helper()
	return h.System().Command(argv...)
}

// Shell runs a script as the system subject, with the arguments as $1, $2 and so on.
func (h *Host) Shell(script string, args ...string) *Outcome {
	h.t.Helper()
	return h.System().Shell(script, args...)
}
