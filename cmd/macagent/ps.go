package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/containers"
	"macagent/internal/control"
	"macagent/internal/events/event"
)

const (
	// maxProcFile cuts a very long command line short.
	maxProcFile = 128 << 10
	// shortID is how much of a container's id the engines show.
	shortID = 12
)

func init() { register(newPsCommand) }

type process struct {
	PID  int    `json:"pid"`
	PPID int    `json:"ppid"`
	UID  uint32 `json:"uid"`
	subjectJSON
	Command   string `json:"command"`
	Container string `json:"container,omitempty"`
}

func newPsCommand() *cobra.Command {
	var s style
	cmd := &cobra.Command{
		Use:   "ps [-n] [PID...]",
		Short: "List processes with their labels",
		Long:  "List the processes that this one may read, or with the privilege sig all of them.",
		RunE: printing(func(cmd *cobra.Command, args []string, p printer) error {
			pids, err := choosePIDs(args)
			if err != nil {
				return err
			}
			var shown []process
			for batch := range slices.Chunk(pids, control.MaxFiles) {
				more, err := describeProcesses(cmd.Context(), batch)
				if err != nil {
					return err
				}
				shown = append(shown, more...)
			}
			printProcesses(p, s, shown)
			for _, pid := range pids[:min(len(pids), len(args))] {
				if !slices.ContainsFunc(shown, func(proc process) bool { return proc.PID == pid }) {
					complain(cmd, fmt.Sprintf("there is no process %d that this one may see", pid))
					err = errReported
				}
			}
			return err
		}),
	}
	s.addFlags(cmd)
	return cmd
}

// choosePIDs returns the pids in args, or all if there are none.
func choosePIDs(args []string) ([]int, error) {
	var pids []int
	for _, arg := range args {
		pid, err := strconv.Atoi(arg)
		if err != nil || pid <= 0 {
			return nil, usageError(fmt.Errorf("%q is not a process id", arg))
		}
		pids = append(pids, pid)
	}
	if len(args) > 0 {
		return pids, nil
	}
	entries, err := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			pids = append(pids, pid)
		}
	}
	slices.Sort(pids)
	return pids, err
}

// describeProcesses holds each process's directory throughout, so that a pid
// that is reused cannot pair one's label with another's command. It asks the
// agent first, so as not to be denied, and reported, for each hidden process.
func describeProcesses(ctx context.Context, pids []int) ([]process, error) {
	var dirs, held []int
	for _, pid := range pids {
		if dir, err := unix.Open(fmt.Sprint("/proc/", pid), unix.O_PATH|unix.O_CLOEXEC, 0); err == nil {
			defer unix.Close(dir)
			dirs, held = append(dirs, dir), append(held, pid)
		}
	}
	var list []process
	next := 0
	err := control.Stream(ctx, control.Request{Op: api.OpProcesses, Files: dirs}, func(answer api.Process) error {
		if next < len(dirs) && answer.Subject != nil {
			proc := process{PID: held[next], subjectJSON: newSubjectJSON(*answer.Subject)}
			if proc.read(dirs[next]) {
				list = append(list, proc)
			}
		}
		next++
		return nil
	})
	return list, err
}

// read fills in what /proc tells, and reports whether the process is still there.
func (proc *process) read(dir int) bool {
	status := map[string]string{}
	for line := range strings.SplitSeq(readProcFile(dir, "status"), "\n") {
		key, value, _ := strings.Cut(line, ":\t")
		status[key] = value
	}
	var realUID uint32
	if _, err := fmt.Sscan(status["PPid"]+" "+status["Uid"], &proc.PPID, &realUID, &proc.UID); err != nil {
		return false
	}
	arguments := strings.ReplaceAll(strings.TrimRight(readProcFile(dir, "cmdline"), "\x00"), "\x00", " ")
	proc.Command = cmp.Or(arguments, "["+status["Name"]+"]")
	// Podman's monitor and health checks have cgroups that are named after a container too.
	if cgroup := containers.CgroupOf(readProcFile(dir, "cgroup")); !strings.Contains(cgroup, "-conmon-") && !strings.HasSuffix(cgroup, ".service") {
		proc.Container = event.ContainerID(cgroup)
	}
	return true
}

// readProcFile returns "" for a process that has gone.
func readProcFile(dir int, name string) string {
	fd, err := unix.Openat(dir, name, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	file := os.NewFile(uintptr(fd), name)
	defer file.Close()
	text, _ := io.ReadAll(io.LimitReader(file, maxProcFile))
	return string(text)
}

func printProcesses(p printer, s style, list []process) {
	if s.json {
		for _, proc := range list {
			p.json(proc)
		}
		return
	}
	users := nameCache{}
	rows := [][]string{{"PID", "PPID", "USER", "LABEL", "PRIVILEGES", "COMMAND"}}
	for _, proc := range list {
		// A column of its own would move the command for scripts.
		if proc.Container != "" {
			proc.Command += " [container " + proc.Container[:shortID] + "]"
		}
		rows = append(rows, []string{
			strconv.Itoa(proc.PID), strconv.Itoa(proc.PPID), users.user(proc.UID), proc.Show(s.numeric),
			cmp.Or(strings.Join(proc.Privileges, ","), "-"), control.Name(proc.Command).String(),
		})
	}
	p.table("rrlll", rows)
}
