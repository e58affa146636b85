//go:build guest

package guest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The rows here reach an object by a call that the kernel does not take for what it is.

var _ = channels("content", []channel{
	madeRow("truncate by opening to read", writingDown, plainFile, opening(unix.O_RDONLY|unix.O_TRUNC)),
	userfaultfdRow("userfaultfd", writingDown),
	userfaultfdRow("userfaultfd at low integrity", belowIntegrity),
	{name: "mmap that lengthens a huge file", crossing: writingDown, try: func(host *Host, owner string, actor Subject) *Outcome {
		file := host.Mount("hugetlbfs", "none", "") + "/file"
		must(host.t, closing(unix.Open(file, unix.O_CREAT, 0o666)))
		host.LabelAlone(owner, file)
		return actor.Do(mapPrivately, file)
	}},
})

var _ = channels("metadata", []channel{
	{name: "dnotify", try: func(host *Host, owner string, actor Subject) *Outcome {
		dir, err := os.Open(host.Dir(""))
		must(host.t, err)
		defer dir.Close()
		host.LabelAlone(owner, dir.Name())
		return actor.With(dir).Do(askForDnotify)
	}},
})

var _ = channels("process", []channel{
	perfRow("perf samples", writingDown),
	perfRow("perf samples at low integrity", belowIntegrity),
	processRow("get_robust_list", writingDown, func(pid int) error {
		return errorOf(rawCall(unix.SYS_GET_ROBUST_LIST, pid, unsafe.Pointer(new(uint64)), unsafe.Pointer(new(uint64))))
	}),
	madeRow("proc fd", writingDown, heldMemfd, opening(unix.O_RDONLY)),
	madeRow("proc fd at low integrity", belowIntegrity, heldMemfd, opening(unix.O_RDWR)),
})

var _ = channels("kernel", []channel{
	// The kernel asks about the credentials that opened the file, which any change replaces.
	confinedRow("capability of a file's opener", func(string) error {
		return withOpen("/proc/thread-self/stack", unix.O_RDONLY, func(fd int) error {
			return errors.Join(unix.Prctl(unix.PR_SET_KEEPCAPS, 0, 0, 0, 0), errorOf(unix.Read(fd, make([]byte, 64))))
		})
	}),
})

// userfaultfdRow hands the actor a hole in a file in memory, open for reading and writing.
func userfaultfdRow(name string, pair crossing) channel {
	return channel{name: name, crossing: pair, try: func(host *Host, owner string, actor Subject) *Outcome {
		file, err := os.Create(host.Path("hole"))
		must(host.t, errors.Join(err, file.Truncate(heldSize)))
		host.t.Cleanup(func() { file.Close() })
		host.LabelAlone(owner, file.Name())
		outcome := actor.With(file).Do(fillThroughMapping)
		if filled := host.As(owner).Read(file.Name()).Allowed().Output[0] != 0; filled != (outcome.Err == nil) {
			outcome.fail("the file was filled: %v", filled)
		}
		return outcome
	}}
}

var fillThroughMapping = action("fill-through-mapping", func(c *Call) error {
	const userModeOnly, version, missing = 1, 0xaa, 1
	const api, register, fill = 0xc018aa3f, 0xc020aa00, 0xc028aa03
	target, err := unix.Mmap(c.FD(0), 0, heldSize, unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	source, err := unix.Mmap(-1, 0, heldSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return err
	}
	copy(source, contents)
	faults, err := rawCall(unix.SYS_USERFAULTFD, userModeOnly)
	ask := func(request int, words ...uintptr) error {
		return errorOf(rawCall(unix.SYS_IOCTL, faults, request, unsafe.Pointer(&words[0])))
	}
	to, from := uintptr(unsafe.Pointer(&target[0])), uintptr(unsafe.Pointer(&source[0]))
	return errors.Join(err, ask(api, version, 0, 0), ask(register, to, heldSize, missing, 0), ask(fill, to, from, heldSize, 0, 0))
})

var (
	mapPrivately = action("map-privately", func(c *Call) error {
		return withOpen(c.Args[0], unix.O_RDONLY, func(fd int) error {
			memory, err := unix.Mmap(fd, 0, 2<<20, unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_NORESERVE)
			if err != nil {
				return err
			}
			return unix.Munmap(memory)
		})
	})
	askForDnotify = action("ask-for-dnotify", func(c *Call) error {
		const onCreation = 0x4
		return errorOf(unix.FcntlInt(uintptr(c.FD(0)), unix.F_NOTIFY, onCreation))
	})
	sampleStack = action("sample-stack", func(c *Call) error { return closing(openSampler(c.Int(0))) })
	// sampleOwnChild is what `perf record COMMAND` does.
	sampleOwnChild = action("sample-own-child", func(*Call) error {
		fd, err := openSampler(0)
		if err != nil {
			return err
		}
		return errors.Join(exec.Command("true").Run(), unix.Close(fd))
	})
)

func heldMemfd(string) (any, error) {
	fd, err := unix.MemfdCreate("held", unix.MFD_CLOEXEC)
	return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), fd), err
}

func openSampler(pid int) (int, error) {
	event := unix.PerfEventAttr{
		Type: unix.PERF_TYPE_SOFTWARE, Size: uint32(unsafe.Sizeof(unix.PerfEventAttr{})), Sample: 1e9,
		Sample_type: unix.PERF_SAMPLE_STACK_USER, Sample_stack_user: 512,
		Bits: unix.PerfBitExcludeKernel | unix.PerfBitExcludeHv | unix.PerfBitInherit,
	}
	return unix.PerfEventOpen(&event, pid, -1, -1, unix.PERF_FLAG_FD_CLOEXEC)
}

func perfRow(name string, pair crossing) channel {
	return channel{name: name, crossing: pair, try: func(host *Host, owner string, actor Subject) *Outcome {
		defer swapSysctl(host, "kernel/perf_event_paranoid", "2")()
		return actor.Do(sampleStack, scene.worker("owner", host.As(owner)).PID)
	}}
}

func TestSeeingAProcessDoesNotGiveItsMemory(t *testing.T) {
	host := enforcingHost(t)
	defer swapSysctl(host, "kernel/perf_event_paranoid", "2")()
	classified, privileged := host.As("2").Start(), host.As("2").Priv("readsearch").Start()
	input := func(w *Worker) string { return fmt.Sprintf("/proc/%d/fd/0", w.PID) }

	host.As("0").Do(sampleStack, 1).Denied("integrity")
	host.System().Do(sampleStack, 1).Allowed()
	host.System().Do(sampleStack, classified.PID).Denied("level")
	host.As("0").Priv("sig").Do(sampleStack, classified.PID).Denied("level")
	host.As("2").Do(sampleStack, classified.PID).Allowed()
	host.As("2").Do(sampleOwnChild).Allowed()

	host.As("2").Do(sampleStack, privileged.PID).Denied("privilege")
	host.As("2").Do(followPath, input(privileged)).Denied("privilege")
	host.As("2").Do(followPath, input(classified)).Allowed()
	host.Command("readlink", input(classified)).Succeeds().Says("pipe")
}

var followPath = action("follow-path", func(c *Call) error { return errorOf(os.Stat(c.Args[0])) })
