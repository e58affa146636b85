//go:build guest

package guest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

var _ = channels("kernel", []channel{
	confinedRow("bpf", func(string) error {
		created, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 4, MaxEntries: 1})
		return errors.Join(err, created.Close())
	}),
	confinedRow("perf", func(string) error {
		event := unix.PerfEventAttr{Type: unix.PERF_TYPE_SOFTWARE, Bits: unix.PerfBitDisabled}
		return closing(unix.PerfEventOpen(&event, -1, 0, -1, 0))
	}),
	{name: "load a module", crossing: confinedRoot, try: func(_ *Host, _ string, actor Subject) *Outcome {
		return actor.Shell("modprobe nls_utf8; rmmod nls_utf8")
	}},
	// With no segments, it drops the loaded kernel.
	confinedRow("kexec", func(string) error { return errorOf(rawCall(unix.SYS_KEXEC_LOAD)) }),
	confinedRow("reboot", func(string) error { return unix.Reboot(unix.LINUX_REBOOT_CMD_CAD_ON) }),
	confinedRow("clock", func(string) error {
		return errorOf(unix.Adjtimex(&unix.Timex{Modes: unix.ADJ_OFFSET_SINGLESHOT}))
	}),
	confinedRow("host name", func(string) error { return unix.Sethostname([]byte("guest")) }),
	confinedRow("process accounting", func(string) error { return errorOf(rawCall(unix.SYS_ACCT)) }),
	confinedRow("kernel log", func(string) error { return errorOf(unix.Klogctl(unix.SYSLOG_ACTION_SIZE_UNREAD, nil)) }),
	{name: "swapon", crossing: confinedRoot, try: func(host *Host, _ string, actor Subject) *Outcome {
		file := host.In(scene.disk).Path("swap")
		host.Shell(`touch "$1"; chattr +C "$1"; fallocate -l 1M "$1"; mkswap -q "$1"`, file).Succeeds()
		return actor.Do(swapOnAndOff, file)
	}},
	pathRow("raw disk", "/dev/disk/blank2", opening(unix.O_RDONLY)),
	pathRow("raw memory", "/dev/mem", opening(unix.O_RDONLY)),
	pathRow("kernel memory", "/proc/kcore", opening(unix.O_RDONLY)),
	pathRow("console contents", "/dev/vcs", opening(unix.O_RDONLY)),
	pathRow("unlisted device", "/dev/cpu_dma_latency", opening(unix.O_RDONLY)),
	confinedRow("mknod", func(path string) error { return unix.Mknod(path, unix.S_IFCHR, int(unix.Mkdev(1, 11))) }),
	pathRow("sysctl", "/proc/sys/kernel/core_pattern", opening(unix.O_WRONLY)),
	pathRow("sysfs", "/sys/kernel/rcu_expedited", opening(unix.O_WRONLY)),
	pathRow("cgroup", "/sys/fs/cgroup/cgroup.procs", opening(unix.O_WRONLY)),
})

var _ = channels("agent", []channel{
	agentRow("signal", nudge),
	agentRow("trace", attachAndDetach),
	agentRow("memory", procEntry("mem", unix.O_RDWR)),
	pathRow("move the pins", pinDir, moveAndBack),
	{name: "remove a pin", crossing: confinedRoot, try: func(host *Host, _ string, actor Subject) *Outcome {
		spare := filepath.Join(pinDir, "spare")
		defer os.Remove(spare)
		must(host.t, os.Link(anyPinnedLink(host), spare))
		return actor.Do(unlinkPath, spare)
	}},
	{name: "open a pin", crossing: confinedRoot, try: func(host *Host, _ string, actor Subject) *Outcome {
		return actor.Do(openPinnedLink, anyPinnedLink(host))
	}},
	pathRow("replace the binary", agentPath, moveAndBack),
	pathRow("alter the binary", agentPath, func(path string) error { return os.Chmod(path, 0o755) }),
	pathRow("add a config", configPath, func(path string) error {
		if _, err := plainFile(path); err != nil {
			return err
		}
		return os.Remove(path)
	}),
	{name: "alter the config", crossing: confinedRoot, try: func(host *Host, _ string, actor Subject) *Outcome {
		defer os.Remove(configPath)
		return actor.Write(host.WriteFile(configPath, ""))
	}},
	pathRow("list the state", stateDir, opening(unix.O_RDONLY)),
	pathRow("move the state", stateDir, moveAndBack),
	pathRow("read the log", eventsPath, opening(unix.O_RDONLY)),
	pathRow("alter the log", eventsPath, opening(unix.O_WRONLY)),
	pathRow("move the socket's directory", "/run/macagent", moveAndBack),
	pathRow("rename the binary's parent", filepath.Dir(agentPath), moveAndBack),
	pathRow("rename the config's parent", filepath.Dir(configPath), moveAndBack),
	pathRow("rename the state's parent", filepath.Dir(stateDir), moveAndBack),
	pathRow("rename the log's parent", "/var/log", moveAndBack),
})

func pathRow(name, path string, use func(path string) error) channel {
	return confinedRow(name, func(string) error { return use(path) })
}

func agentRow(name string, use func(pid int) error) channel {
	act := action("agent "+name, func(c *Call) error { return use(c.Int(0)) })
	return channel{name: name, crossing: confinedRoot, try: func(host *Host, _ string, actor Subject) *Outcome {
		return actor.Do(act, host.AgentPID())
	}}
}

func moveAndBack(path string) error {
	if err := os.Rename(path, path+"-moved"); err != nil {
		return err
	}
	return os.Rename(path+"-moved", path)
}

func anyPinnedLink(host *Host) string {
	pins, err := filepath.Glob(pinDir + "/*/on_file_open")
	if len(pins) == 0 {
		must(host.t, fmt.Errorf("no pinned link: %w", err))
	}
	return pins[0]
}

func cString(text string) unsafe.Pointer { return unsafe.Pointer(unsafe.StringData(text + "\x00")) }

var (
	openPinnedLink = action("open-pinned-link", func(c *Call) error {
		request := struct {
			path unsafe.Pointer
			_    uint64
		}{path: cString(c.Args[0])}
		return closing(rawCall(unix.SYS_BPF, unix.BPF_OBJ_GET, unsafe.Pointer(&request), int(unsafe.Sizeof(request))))
	})
	swapOnAndOff = action("swap-on-and-off", func(c *Call) error {
		if _, err := rawCall(unix.SYS_SWAPON, cString(c.Args[0])); err != nil {
			return err
		}
		return errorOf(rawCall(unix.SYS_SWAPOFF, cString(c.Args[0])))
	})
)
