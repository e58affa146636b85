//go:build guest

package guest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// kernelIsAtLeast goes by the number, which on Debian's kernels tells what they have.
func kernelIsAtLeast(t *testing.T, major, minor int) bool {
	t.Helper()
	release, err := os.ReadFile("/proc/sys/kernel/osrelease")
	must(t, err)
	running := make([]int, 2)
	must(t, errorOf(fmt.Sscanf(string(release), "%d.%d", &running[0], &running[1])))
	return slices.Compare(running, []int{major, minor}) >= 0
}

const (
	sysFileGetattr, sysFileSetattr = 468, 469
	noDumpFlag                     = 0x80 // FS_XFLAG_NODUMP
)

// fileAttr makes one of the two calls, and returns the file's flags.
func fileAttr(call uintptr, path string, flags uint64) (uint64, error) {
	name, attr := append([]byte(path), 0), &[3]uint64{flags}
	_, err := rawCall(call, unix.AT_FDCWD, unsafe.Pointer(&name[0]), unsafe.Pointer(attr), int(unsafe.Sizeof(*attr)), 0)
	return attr[0], err
}

var (
	getNoDump = action("file_getattr", func(c *Call) error {
		flags, err := fileAttr(sysFileGetattr, c.Args[0], 0)
		fmt.Fprint(c, flags&noDumpFlag != 0)
		return err
	})
	setNoDump = action("file_setattr", func(c *Call) error { return errorOf(fileAttr(sysFileSetattr, c.Args[0], noDumpFlag)) })
)

func TestThisKernelGuardsFileFlagsByPath(t *testing.T) {
	host := enforcingHost(t)
	if !kernelIsAtLeast(t, 6, 17) {
		host.System().Do(getNoDump, "/").Fails(unix.ENOSYS)
		host.System().Do(setNoDump, "/").Fails(unix.ENOSYS)
		return
	}
	disk := host.In(host.Mount("ext4", host.Format("ext4", 0), ""))
	lower := disk.Dir("")
	host.SetLabel("1:0:0x1", host.WriteFile(lower+"/plan", contents))
	merged := host.Mount("overlay", "overlay", fmt.Sprintf("lowerdir=%s,upperdir=%s,workdir=%s", lower, disk.Dir(""), disk.Dir("")))

	for _, plan := range []string{disk.File("1:0:0x1"), merged + "/plan"} {
		host.As("1:0:0x2").Do(getNoDump, plan).Denied("categories")
		host.As("2:0:0x1").Do(setNoDump, plan).Denied("level")
		host.As("2:0:0x1").Do(getNoDump, plan).Prints("false")
		host.As("1:0:0x1").Do(setNoDump, plan).Allowed()
		host.As("2:0:0x1").Do(getNoDump, plan).Prints("true")
	}
	system := disk.File("0:63")
	host.As("0:0").Do(setNoDump, system).Denied("integrity")
	host.As("0:63").Do(setNoDump, system).Allowed()
}

// heldPidfd is the worker's own, so that it outlasts the process.
var heldPidfd int

var (
	holdPidfd = action("hold-pidfd", func(c *Call) (err error) {
		heldPidfd, err = unix.PidfdOpen(c.Int(0), 0)
		return err
	})
	askPidfd = action("ask-pidfd", func(c *Call) error {
		info := unix.PidfdInfo{Mask: unix.PIDFD_INFO_EXIT}
		err := unix.IoctlPidfdInfo(heldPidfd, &info)
		fmt.Fprintf(c, "uid %d, status %d", info.Ruid, info.Exit_code>>8)
		return err
	})
)

func TestThisKernelGuardsWhatAPidfdTells(t *testing.T) {
	host := enforcingHost(t)
	if !kernelIsAtLeast(t, 6, 13) {
		host.System().Do(holdPidfd, os.Getpid()).Allowed()
		if host.System().Do(askPidfd).Err == nil {
			t.Fatal("this kernel answers PIDFD_GET_INFO")
		}
		return
	}
	stranger := host.As("1:0:0x2")
	entitled := []Subject{host.As("1:0:0x1"), host.As("2:0:0x1"), host.As("0").Priv("sig")}

	// The pidfds are opened while the process is still unclassified.
	target := host.System().Cmd("sh", "-c",
		`read -r _; exec macagent exec --label 1:0:0x1 --user alice -- sh -c 'echo; read -r _; exit 42'`)
	input, inputErr := target.StdinPipe()
	output, outputErr := target.StdoutPipe()
	must(t, errors.Join(inputErr, outputErr, target.Start()))
	for _, subject := range append(entitled, stranger) {
		subject.Do(holdPidfd, target.Process.Pid).Allowed()
		subject.Do(askPidfd).Prints("uid 0, status 0")
	}
	check := func(want string) {
		t.Helper()
		stranger.Do(askPidfd).Denied("categories")
		for _, subject := range entitled {
			subject.Do(askPidfd).Prints(want)
		}
	}
	must(t, errors.Join(errorOf(fmt.Fprintln(input)), errorOf(output.Read([]byte{0}))))
	check("uid 1000, status 0")

	must(t, input.Close())
	if exit := new(exec.ExitError); !errors.As(target.Wait(), &exit) {
		t.Fatal("the process did not exit with its status")
	}
	check("uid 0, status 42")
}

var takeDelegation = action("take-delegation", func(c *Call) error {
	const setDelegation = 1024 + 16
	return withOpen(c.Args[0], unix.O_RDONLY, func(fd int) error {
		request := &struct {
			flags     uint32
			kind, pad uint16
		}{kind: unix.F_RDLCK}
		return errorOf(rawCall(unix.SYS_FCNTL, fd, setDelegation, unsafe.Pointer(request)))
	})
})

// A delegation stalls whoever changes the directory, so from above it would be a write down.
func TestThisKernelGuardsDelegations(t *testing.T) {
	host := enforcingHost(t)
	if !kernelIsAtLeast(t, 6, 19) {
		host.System().Do(takeDelegation, host.Root).Fails(unix.EINVAL)
		return
	}
	dir := host.In(host.Mount("ext4", host.Format("ext4", 0), "")).Dir("1")
	host.As("2").Do(takeDelegation, dir).Denied("level")
	host.As("1").Do(takeDelegation, dir).Allowed()
}
