//go:build guest

package guest

import (
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// pausedRelabel starts `label set -R` on a tree and holds the agent's walk as it opens the
// directory at. resume lets it go on, and returns how it ended.
func (h *Host) pausedRelabel(ctx context.Context, label, tree, at string) (resume func() error) {
	h.t.Helper()
	fd, err := unix.FanotifyInit(unix.FAN_CLASS_CONTENT|unix.FAN_CLOEXEC|unix.FAN_NONBLOCK, unix.O_RDONLY|unix.O_CLOEXEC)
	must(h.t, err)
	watcher := os.NewFile(uintptr(fd), "fanotify")
	release := sync.OnceValue(watcher.Close) // which allows what is waiting
	h.t.Cleanup(func() { _ = release() })
	must(h.t, unix.FanotifyMark(fd, unix.FAN_MARK_ADD, unix.FAN_OPEN_PERM|unix.FAN_ONDIR, unix.AT_FDCWD, at))
	ended := make(chan error, 1)
	go func() { ended <- requestLabel(ctx, label, true, tree) }()

	must(h.t, watcher.SetReadDeadline(time.Now().Add(patience)))
	var event unix.FanotifyEventMetadata
	must(h.t, binary.Read(watcher, binary.NativeEndian, &event))
	must(h.t, unix.Close(int(event.Fd)))
	return func() error {
		must(h.t, release())
		return <-ended
	}
}

// inWalkOrder makes directories in top, and returns them in the order in which they are listed.
func (h *Host) inWalkOrder(top string, count int) []string {
	h.t.Helper()
	for range count {
		h.In(top).Dir("")
	}
	dir, err := os.Open(top)
	must(h.t, err)
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	must(h.t, err)
	for i := range names {
		names[i] = top + "/" + names[i]
	}
	return names
}

// treeIs checks that everything in a tree has the label.
func (h *Host) treeIs(want, top string) {
	h.t.Helper()
	for path, label := range h.TreeLabels(top) {
		if label.String() != want {
			h.t.Errorf("%s is labelled %v, want %s", path, label, want)
		}
	}
}

func TestNothingSlipsPastARelabel(t *testing.T) {
	host := enforcingHost(t)
	for _, v := range host.volumes("ext4", "tmpfs") {
		host.Run(v.fsType, func(t *testing.T, host *Host) {
			tree, outside := host.In(v.dir).Dir(""), host.In(v.dir).Dir("", "arrives", "sub/file")
			dirs := host.inWalkOrder(tree, 3)
			behind, here, ahead := dirs[0], dirs[1], dirs[2]
			for _, path := range []string{ahead + "/dodges", behind + "/leaves", behind + "/linked"} {
				host.WriteFile(path, contents)
			}
			host.LabelAlone("0:1:0", ahead+"/dodges") // a record that the walk has to find

			resume := host.pausedRelabel(t.Context(), "1", tree, here)
			must(t, os.Rename(ahead+"/dodges", behind+"/dodges"))
			must(t, os.Rename(outside+"/arrives", behind+"/arrives"))
			must(t, os.Rename(outside+"/sub", behind+"/sub"))
			must(t, os.Rename(behind+"/leaves", outside+"/leaves"))
			must(t, os.Link(behind+"/linked", outside+"/linked"))
			host.WriteFile(behind+"/created", contents)
			must(t, resume())

			v.forget(host)
			host.treeIs("1:0:0x0", tree)
			host.isSecret(outside + "/linked")
			host.As("0").Write(outside + "/leaves").Allowed()
		})
		host.Run(v.fsType+" with a creation that makes a record", func(t *testing.T, host *Host) {
			tree := host.In(v.dir).Dir("")
			dirs := host.inWalkOrder(tree, 2)
			host.LabelAlone("1:0:0:ccnr", dirs[0])

			resume := host.pausedRelabel(t.Context(), "1", tree, dirs[1])
			host.WriteFile(dirs[0]+"/created", contents)
			must(t, resume())

			host.treeIs("1:0:0x0", tree)
		})
		host.Run(v.fsType+" with a move that relies on a spare record", func(t *testing.T, host *Host) {
			tree, shared := host.In(v.dir).Dir(""), host.In(v.dir).Dir("")
			dirs := host.inWalkOrder(tree, 2)
			host.LabelAlone("2:0:0:ccnr", shared)
			host.As("0").Create(shared + "/file").Allowed()
			must(t, os.Rename(shared+"/file", dirs[0]+"/file"))

			resume := host.pausedRelabel(t.Context(), "0", tree, dirs[1])
			must(t, os.Rename(dirs[0]+"/file", shared+"/file"))
			must(t, resume())

			host.treeIs("0:0:0x0", shared+"/file")
		})
	}
}

// holdInodeLock starts a write from a page that never arrives, which holds the file's lock.
func holdInodeLock(t *testing.T, path string) (release func()) {
	const api, register, missingPages = 0xc018aa3f, 0xc020aa00, 1 // UFFDIO_*
	fd, _, errno := unix.Syscall(unix.SYS_USERFAULTFD, unix.O_CLOEXEC, 0, 0)
	if errno != 0 {
		t.Fatal(errno)
	}
	page, err := unix.Mmap(-1, 0, os.Getpagesize(), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	must(t, err)
	ioctl := func(request uintptr, argument [4]uint64) {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, fd, request, uintptr(unsafe.Pointer(&argument))); errno != 0 {
			t.Fatal(errno)
		}
	}
	ioctl(api, [4]uint64{0xaa})
	ioctl(register, [4]uint64{uint64(uintptr(unsafe.Pointer(&page[0]))), uint64(len(page)), missingPages})
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	var writer sync.WaitGroup
	writer.Go(func() {
		_, _ = file.Write(page) // Only its lock matters.
		_ = file.Close()
	})
	_, err = unix.Read(int(fd), make([]byte, 32))
	must(t, err)
	release = sync.OnceFunc(func() {
		_ = unix.Close(int(fd))
		writer.Wait()
	})
	t.Cleanup(release)
	return release
}

func TestALinkHeldUpAcrossARelabel(t *testing.T) {
	host := enforcingHost(t)
	v := host.volumes("ext4")[0]
	tree, outside := host.In(v.dir).Dir("", "file"), host.In(v.dir).Dir("")
	release := holdInodeLock(t, tree+"/file")
	thread, linked := make(chan int), make(chan error, 1)
	go func() {
		runtime.LockOSThread()
		thread <- unix.Gettid()
		linked <- os.Link(tree+"/file", outside+"/link")
	}()
	stack := fmt.Sprintf("/proc/self/task/%d/stack", <-thread)
	eventually(t, "the link to wait for the lock", func() bool {
		text, _ := os.ReadFile(stack) // Empty while it runs.
		return strings.Contains(string(text), "vfs_link")
	})

	host.LabelTree("1", tree)
	release()
	must(t, <-linked)

	v.forget(host)
	host.isSecret(outside+"/link", tree+"/file")
}

func TestAnInterruptedRelabelIsWholeOrReported(t *testing.T) {
	host := enforcingHost(t)
	tree := host.In(host.volumes("ext4")[0].dir).Dir("")
	dirs := host.inWalkOrder(tree, 2)
	host.LabelAlone("0:1:0", host.WriteFile(dirs[0]+"/file", contents))
	before := fmt.Sprint(host.TreeLabels(tree))
	reported := func() bool { return strings.Contains(fmt.Sprint(host.AgentStatus().Warnings), tree) }

	resume := host.pausedRelabel(t.Context(), "1", tree, dirs[1])
	if reported() {
		t.Error("a relabel that is running is reported as interrupted")
	}
	host.KillAgent()
	if resume() == nil {
		t.Error("a relabel was acknowledged by a dead agent")
	}
	host.StartAgent()

	host.Macagent("status").Succeeds().Says(tree, "interrupted")
	if after := fmt.Sprint(host.TreeLabels(tree)); after != before {
		t.Errorf("the labels went from %s to %s", before, after)
	}
	host.LabelTree("1", tree)
	host.treeIs("1:0:0x0", tree)
	if reported() {
		t.Error("a relabel is still reported after it was run again")
	}
}
