//go:build guest

package guest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
)

// The tests of storage make thousands of requests, so they use the socket without starting
// the command for each.

func askAboutPaths[Item any](ctx context.Context, r control.Request, each func(Item) error) error {
	root, err := unix.Open("/", unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(root)
	r.Files = []int{root}
	return control.Stream(ctx, r, each)
}

// requestLabel is `macagent label set`, with -R if recursive.
func requestLabel(ctx context.Context, label string, recursive bool, paths ...string) error {
	return requestChange(ctx, api.SetLabel{Label: control.Name(label), Recursive: recursive}, paths, func(api.Progress) error { return nil })
}

func requestChange(ctx context.Context, args api.SetLabel, paths []string, each func(api.Progress) error) error {
	args.First = control.Name(paths[0])
	var more []control.Name
	for _, path := range paths[1:] {
		more = append(more, control.Name(path))
	}
	return askAboutPaths(ctx, control.Request{Op: api.OpLabelSet, Args: args, Input: control.Input(more)}, each)
}

// LabelTree is `macagent label set -R`.
func (h *Host) LabelTree(label string, paths ...string) {
	h.t.Helper()
	must(h.t, requestLabel(h.t.Context(), label, true, paths...))
}

// LabelAlone is `macagent label set`.
func (h *Host) LabelAlone(label string, paths ...string) {
	h.t.Helper()
	must(h.t, requestLabel(h.t.Context(), label, false, paths...))
}

// TreeLabels is `macagent label get -R`.
func (h *Host) TreeLabels(top string) map[string]labels.Label {
	h.t.Helper()
	return h.lookUpTree(top, false)
}

// UncertainLabels is `macagent label get -R --uncertain`.
func (h *Host) UncertainLabels(top string) map[string]labels.Label {
	h.t.Helper()
	return h.lookUpTree(top, true)
}

func (h *Host) lookUpTree(top string, uncertain bool) map[string]labels.Label {
	h.t.Helper()
	found := map[string]labels.Label{}
	args := api.Lookup{Paths: []control.Name{control.Name(top)}, Recursive: true, Uncertain: uncertain}
	must(h.t, askAboutPaths(h.t.Context(), control.Request{Op: api.OpLabelGet, Args: args}, func(e api.Entry) error {
		if e.Error != "" {
			return fmt.Errorf("%s: %s", e.Path, e.Error)
		}
		found[string(e.Path)] = e.Label.Numeric
		return nil
	}))
	return found
}

// AgentStatus is `macagent status`.
func (h *Host) AgentStatus() api.Status {
	h.t.Helper()
	status, err := control.Ask[api.Status](h.t.Context(), control.Request{Op: api.OpStatus})
	must(h.t, err)
	return status
}

// EvictInodes drops every dentry and inode that is not in use from the kernel's memory.
func (h *Host) EvictInodes() {
	h.t.Helper()
	unix.Sync()
	// The first round only ages what was used recently.
	for range 2 {
		must(h.t, os.WriteFile("/proc/sys/vm/drop_caches", []byte("3"), 0))
	}
}

// Remount unmounts a filesystem, which must be idle, and mounts it again.
func (h *Host) Remount(fsType, device, dir, options string) {
	h.t.Helper()
	h.unmountIdle(dir)
	must(h.t, unix.Mount(device, dir, fsType, 0, options))
}

func (h *Host) unmountIdle(dir string) {
	h.t.Helper()
	// The agent closes a request's descriptors just after it has answered.
	eventually(h.t, dir+" to be unmounted", func() bool { return unix.Unmount(dir, 0) == nil })
}

var (
	storageMkdir   = action("storage-mkdir", func(c *Call) error { return unix.Mkdir(c.Args[0], 0o777) })
	storageSymlink = action("storage-symlink", func(c *Call) error { return unix.Symlink("nowhere", c.Args[0]) })
	storageLink    = action("storage-link", func(c *Call) error { return unix.Link(c.Args[0], c.Args[1]) })
	storageRename  = action("storage-rename", func(c *Call) error { return unix.Rename(c.Args[0], c.Args[1]) })
	storageRemove  = action("storage-remove", func(c *Call) error { return os.Remove(c.Args[0]) })
	storageSwap    = action("storage-swap", func(c *Call) error {
		return unix.Renameat2(unix.AT_FDCWD, c.Args[0], unix.AT_FDCWD, c.Args[1], unix.RENAME_EXCHANGE)
	})
	// storageTmpfile makes a nameless file in a directory and then links it to a path.
	storageTmpfile = action("storage-tmpfile", func(c *Call) error {
		fd, err := unix.Open(c.Args[0], unix.O_TMPFILE|unix.O_WRONLY, 0o666)
		if err != nil {
			return err
		}
		err = unix.Linkat(unix.AT_FDCWD, "/proc/self/fd/"+strconv.Itoa(fd), unix.AT_FDCWD, c.Args[1], unix.AT_SYMLINK_FOLLOW)
		return errors.Join(err, unix.Close(fd))
	})
	storageMayWrite = action("storage-may-write", func(c *Call) error { return unix.Access(c.Args[0], unix.W_OK) })
)
