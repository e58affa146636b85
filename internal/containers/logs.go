package containers

import (
	"errors"
	"fmt"
	"os"
	"strings"
)

// Logs is where an engine keeps a container's output.
type Logs struct {
	// Files are names, and Dir a directory, that hold nothing else.
	Files []string `json:"files,omitempty"`
	Dir   string   `json:"dir,omitempty"`
	// Journal is the process that would send it to the journal, or 0.
	Journal uint32 `json:"journal,omitempty"`
	// Docker is the container's directory there, or "" under Podman.
	Docker string `json:"docker,omitempty"`
	// Problem says why the output could not be kept at a label.
	Problem string `json:"problem,omitempty"`
}

// FindLogs is for the runtime, whose parent tells which engine has called it.
func FindLogs(b *Bundle, id string) Logs {
	var logs Logs
	err := errors.New("only Podman and Docker can run a classified container")
	if parent := os.Getppid(); processName(parent) == conmon {
		logs, err = conmonLogs(parent, commandLine(parent))
	} else if dir := dockerDir(b, id); dir != "" {
		logs, err = dockerLogs(dir, id)
	}
	if err != nil {
		logs.Problem = err.Error()
	}
	return logs
}

// processName and commandLine are empty for a process that has gone.
func processName(pid int) string {
	name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid))
	return strings.TrimSpace(string(name))
}

func commandLine(pid int) []string {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
	return strings.Split(strings.TrimSuffix(string(text), "\x00"), "\x00")
}

// IsHealthCheck reports whether the engine runs a command of its own accord, and stores what it prints.
func (l Logs) IsHealthCheck(c Command) (bool, error) {
	if l.Docker != "" {
		return isDockersHealthCheck(l.Docker, c.Process)
	}
	return isPodmansHealthCheck(os.Getppid())
}
