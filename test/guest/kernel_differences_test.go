//go:build guest

package guest

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// alteredAgent returns a copy of the agent with one text replaced by another of its length.
func alteredAgent(host *Host, old, replacement string) string {
	host.t.Helper()
	binary, err := os.ReadFile(agentPath)
	must(host.t, err)
	if !bytes.Contains(binary, []byte(old)) {
		host.t.Fatalf("the agent does not contain %q", old)
	}
	return host.WriteFile(filepath.Join(host.Dir(""), "macagent"), string(bytes.ReplaceAll(binary, []byte(old), []byte(replacement))))
}

func TestAnUnreviewedHookIsNamedAndTheAgentStarts(t *testing.T) {
	host := enforcingHost(t)
	if status := host.Macagent("status").Succeeds().Output; strings.Contains(status, "not reviewed") {
		t.Fatalf("this kernel has unreviewed hooks:\n%s", status)
	}
	plan := host.File("2")
	forgetful := alteredAgent(host, "\nsb_statfs ", "\n# _statfs ")
	host.Command(forgetful, "doctor").Succeeds().Says("warning review:", "not reviewed", ": sb_statfs\n")
	host.StopAgent()
	host.StartAgentFrom(forgetful)
	host.Macagent("status").Succeeds().Says("not reviewed", ": sb_statfs;")
	host.As("1").Read(plan).Denied("level")
	host.As("2").Read(plan).Allowed()
}

func TestAMissingFieldStopsTheStartWithItsName(t *testing.T) {
	host := enforcingHost(t)
	picky := alteredAgent(host, "\x00mnt_devname\x00", "\x00mnt_devnome\x00")
	for _, command := range []string{"run", "doctor"} {
		host.Command(picky, command).Exits(1).Says("the kernel lacks mount.mnt_devnome", "upgrade macagent")
	}
}

var makePrivate = action("make-private", func(c *Call) error { return unix.Chmod(c.Args[0], 0o600) })

// The hook for chmod is told no mount, so the programs go through the superblock's.
func TestThisKernelNamesAFileByItsOldestMount(t *testing.T) {
	host := enforcingHost(t)
	top := host.Mount("tmpfs", "first", "")
	plan := host.In(top).File("1")
	for range 2 {
		again := host.Dir("")
		must(t, unix.Mount(top, again, "", unix.MS_BIND, ""))
		t.Cleanup(func() { must(t, unix.Unmount(again, unix.MNT_DETACH)) })
	}
	if got := host.As("2").Do(makePrivate, plan).Denied("level").File.Path; got != plan {
		t.Errorf("the event names %s, want %s", got, plan)
	}
	host.As("1").Do(makePrivate, plan).Allowed()
}

// The kernel skips a tracing program while a preempted task is inside it. Detached, it is skipped
// every time.
func TestThisKernelKnowsANamespacesMakerWithoutTracing(t *testing.T) {
	host := enforcingHost(t)
	maker, stranger := host.As("1:0:0x1"), host.As("2:0:0x1")
	// The stranger leaves entries at the addresses that the next namespaces will get.
	stranger.Shell(`for _ in 1 2 3 4 5 6 7 8; do unshare -U true; done`).Succeeds()

	pins, err := filepath.Glob(pinDir + "/*/after_create_user_ns")
	if err != nil || len(pins) != 1 {
		t.Fatalf("the program's pins: %v, %v", pins, err)
	}
	defer detachUntilCalled(host, pins[0])()

	for range 3 {
		pid := strconv.Itoa(holdNamespaces(maker, "-Urm", "mount -t tmpfs own /mnt"))
		enter := []string{"nsenter", "-U", "-m", "--preserve-credentials", "-t", pid, "mount", "-t", "tmpfs", "cover", "/mnt"}
		stranger.Command(enter...).Denied("level")
		maker.Command(enter...).Succeeds()
	}
}

// detachUntilCalled takes a pinned tracing program off its function, and returns what puts it back.
func detachUntilCalled(host *Host, pin string) func() {
	t := host.t
	pinned, err := link.LoadPinnedLink(pin, nil)
	must(t, err)
	info, err := pinned.Info()
	must(t, err)
	program, err := ebpf.NewProgramFromID(info.Program)
	must(t, errors.Join(err, pinned.Unpin(), pinned.Close()))
	eventually(t, "the program to be detached", func() bool {
		held, err := link.NewFromID(info.ID)
		if err == nil {
			must(t, held.Close())
		}
		return errors.Is(err, os.ErrNotExist)
	})
	return func() {
		attached, err := link.AttachTracing(link.TracingOptions{Program: program})
		must(t, err)
		must(t, errors.Join(attached.Pin(pin), attached.Close(), program.Close()))
	}
}
