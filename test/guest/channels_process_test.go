//go:build guest

package guest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

var _ = channels("process", []channel{
	processRow("kill", writingDown, nudge),
	processRow("kill at low integrity", belowIntegrity, nudge),
	processRow("tgkill", acrossTeams, func(pid int) error { return unix.Tgkill(pid, pid, unix.SIGWINCH) }),
	processRow("pidfd_send_signal", acrossTeams, byPidfd(func(fd int) error {
		return unix.PidfdSendSignal(fd, unix.SIGWINCH, nil, 0)
	})),
	{name: "SIGIO", try: killThroughPipe},
	{name: "SIGIO at low integrity", crossing: belowIntegrity, try: killThroughPipe},
	processRow("ptrace", writingDown, attachAndDetach),
	processRow("ptrace at low integrity", belowIntegrity, attachAndDetach),
	processRow("process_vm_readv", writingDown, remoteByte(unix.ProcessVMReadv)),
	processRow("process_vm_writev", writingDown, remoteByte(unix.ProcessVMWritev)),
	processRow("pidfd_getfd", writingDown, byPidfd(func(fd int) error { return closing(unix.PidfdGetfd(fd, 0, 0)) })),
	processRow("proc cmdline", acrossTeams, procEntry("cmdline", unix.O_RDONLY)),
	processRow("proc environ", acrossTeams, procEntry("environ", unix.O_RDONLY)),
	processRow("proc mem", writingDown, procEntry("mem", unix.O_RDONLY)),
	processRow("proc oom_score_adj", writingDown, procEntry("oom_score_adj", unix.O_WRONLY)),
	processRow("setpriority", writingDown, func(pid int) error { return unix.Setpriority(unix.PRIO_PROCESS, pid, 0) }),
	processRow("ioprio_set", writingDown, func(pid int) error { return errorOf(rawCall(unix.SYS_IOPRIO_SET, 1, pid, 0)) }),
	processRow("ioprio_get", acrossTeams, func(pid int) error { return errorOf(rawCall(unix.SYS_IOPRIO_GET, 1, pid)) }),
	processRow("sched_setaffinity", writingDown, func(pid int) error { return unix.SchedSetaffinity(pid, &unix.CPUSet{0xff}) }),
	processRow("sched_getaffinity", acrossTeams, func(pid int) error { return unix.SchedGetaffinity(pid, new(unix.CPUSet)) }),
	processRow("move_pages", writingDown, func(pid int) error { return errorOf(rawCall(unix.SYS_MOVE_PAGES, pid)) }),
	processRow("set a limit", writingDown, func(pid int) error { return unix.Prlimit(pid, unix.RLIMIT_CORE, new(unix.Rlimit), nil) }),
	processRow("get a limit", acrossTeams, func(pid int) error { return unix.Prlimit(pid, unix.RLIMIT_CORE, nil, new(unix.Rlimit)) }),
	processRow("getpgid", acrossTeams, func(pid int) error { return errorOf(unix.Getpgid(pid)) }),
	processRow("getsid", acrossTeams, func(pid int) error { return errorOf(unix.Getsid(pid)) }),
	processRow("capget", acrossTeams, func(pid int) error {
		var data [2]unix.CapUserData
		return unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3, Pid: int32(pid)}, &data[0])
	}),
	{name: "PTRACE_TRACEME", crossing: writingDown, try: traceMe, refused: func(o *Outcome) {
		o.subject.label = writingDown.owner // The tracer is the subject.
		o.Denied("level")
	}},
	coreDumpRow("core dump to a file", writingDown, "%s"),
	coreDumpRow("core dump to a helper", writingDown, "|/usr/bin/dd of=%s"),
	coreDumpRow("core dump to the system's helper", crossing{"0:0:0x0", "2:0:0x1", "level"}, "|/usr/bin/dd of=%s"),
})

func processRow(name string, pair crossing, use func(pid int) error) channel {
	return numberedRow(name, pair, func() (int, error) { return os.Getpid(), nil }, use)
}

// nudge sends a signal that is ignored.
func nudge(pid int) error { return unix.Kill(pid, unix.SIGWINCH) }

func byPidfd(use func(fd int) error) func(pid int) error {
	return func(pid int) error {
		fd, err := unix.PidfdOpen(pid, 0)
		if err != nil {
			return err
		}
		return errors.Join(use(fd), unix.Close(fd))
	}
}

func attachAndDetach(pid int) error {
	if err := unix.PtraceSeize(pid); err != nil {
		return err
	}
	return errors.Join(unix.PtraceInterrupt(pid), errorOf(unix.Wait4(pid, nil, unix.WALL, nil)), unix.PtraceDetach(pid))
}

// Both processes run this binary, so a variable has the same address in each.
func remoteByte(move func(int, []unix.Iovec, []unix.RemoteIovec, uint) (int, error)) func(pid int) error {
	return func(pid int) error {
		remote := []unix.RemoteIovec{{Base: uintptr(unsafe.Pointer(&transferred)), Len: 1}}
		return errorOf(move(pid, []unix.Iovec{{Base: &transferred, Len: 1}}, remote, 0))
	}
}

func procEntry(name string, flags int) func(pid int) error {
	return func(pid int) error { return opening(flags)(fmt.Sprintf("/proc/%d/%s", pid, name)) }
}

var signalOnInput = action("signal-on-input", func(c *Call) error {
	return throughPipe(func(_ int, pipe [2]int) error {
		set := func(command, value int) error { return errorOf(unix.FcntlInt(uintptr(pipe[0]), command, value)) }
		return errors.Join(set(unix.F_SETOWN, c.Int(0)), set(unix.F_SETSIG, int(unix.SIGKILL)),
			set(unix.F_SETFL, unix.O_ASYNC), errorOf(unix.Write(pipe[1], []byte{0})))
	})(0, 0)
})

// The sender is never told, so the outcome is which signal the victim died of.
func killThroughPipe(host *Host, owner string, actor Subject) *Outcome {
	victim := host.As(owner).Cmd("sh", "-c", "echo; exec sleep 9999")
	ready, err := victim.StdoutPipe()
	must(host.t, errors.Join(err, victim.Start(), errorOf(ready.Read([]byte{0}))))
	outcome := actor.Do(signalOnInput, victim.Process.Pid).Allowed()
	must(host.t, victim.Process.Signal(unix.SIGTERM))
	if err := victim.Wait(); victim.ProcessState.Sys().(syscall.WaitStatus).Signal() != unix.SIGKILL {
		outcome.Err, outcome.Errno = err, unix.EPERM
	}
	outcome.PID = 0 // It may be sent from an interrupt, so the event names no process.
	return outcome
}

var askToBeTraced = action("ask-to-be-traced", func(*Call) error {
	if _, err := rawCall(unix.SYS_PTRACE, unix.PTRACE_TRACEME); err != nil {
		return err
	}
	unix.Exit(0) // The shell would not resume it after a signal.
	return nil
})

// The parent has the owner's label, and starts a child at the actor's.
// A traced process stops at any signal, so Go must not send it those that preempt.
func traceMe(host *Host, owner string, actor Subject) *Outcome {
	return host.As(owner).Priv("setmac").Shell(`GODEBUG=asyncpreemptoff=1 macagent exec --label "$1" -- "$2" action "$3"; exit`,
		actor.label, self, string(askToBeTraced))
}

// coreDumpRow has the actor crash while dumps go to a directory of the owner.
func coreDumpRow(name string, pair crossing, pattern string) channel {
	return channel{name: name, crossing: pair, try: func(host *Host, owner string, actor Subject) *Outcome {
		core := filepath.Join(host.Dir(owner), "core")
		defer swapSysctl(host, "kernel/core_pattern", fmt.Sprintf(pattern, core))()
		defer swapSysctl(host, "kernel/core_pipe_limit", "1")() // Waits for the helper.
		outcome := actor.Shell(`ulimit -c unlimited; kill -SEGV $$`)
		dump := host.As(owner).Read(core)
		if outcome.Err = dump.Err; outcome.Err == nil && len(dump.Output) == 0 {
			outcome.Err = errors.New("the dump is empty")
		}
		return outcome
	}}
}

func swapSysctl(host *Host, name, value string) (restore func()) {
	path := filepath.Join("/proc/sys", name)
	old, err := os.ReadFile(path)
	must(host.t, errors.Join(err, os.WriteFile(path, []byte(value), 0)))
	return func() { must(host.t, os.WriteFile(path, old, 0)) }
}
