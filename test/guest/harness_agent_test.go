//go:build guest

package guest

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
)

// Where the agent of the tests keeps things.
const (
	agentPath  = "/usr/local/bin/macagent"
	configPath = "/etc/macagent/config.yaml"
	stateDir   = "/var/lib/macagent"
	pinDir     = "/sys/fs/bpf/macagent"
	eventsPath = "/var/log/macagent/events.json"
	agentLog   = "/var/log/agent.log"
)

// agent is the one `macagent run` that the tests of a boot share.
var agent struct {
	process *os.Process
	exited  chan struct{}
	args    []string
	config  string
	// stale is set while the agent may have been started with another config or flags.
	stale bool
}

func agentRunning() bool {
	if agent.process == nil {
		return false
	}
	select {
	case <-agent.exited:
		return false
	default:
		return true
	}
}

// AgentPID returns the process id of the agent that was started last.
func (h *Host) AgentPID() int { return agent.process.Pid }

// AgentLog returns all that the agents of this boot have written to stdout and stderr.
func (h *Host) AgentLog() string {
	log, _ := os.ReadFile(agentLog) // Absent until the first start.
	return string(log)
}

// StartAgent runs `macagent run` with the arguments added, and waits until it answers.
func (h *Host) StartAgent(args ...string) {
	h.t.Helper()
	h.StartAgentFrom(agentPath, args...)
}

// StartAgentFrom is StartAgent for another build of the agent.
func (h *Host) StartAgentFrom(binary string, args ...string) {
	h.t.Helper()
	if agentRunning() {
		h.t.Fatal("the agent is already running")
	}
	must(h.t, os.MkdirAll(filepath.Dir(eventsPath), 0o700))
	log, err := os.OpenFile(agentLog, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	must(h.t, err)
	defer log.Close()
	cmd := exec.Command(binary, slices.Concat([]string{"run", "--events", eventsPath}, args)...)
	cmd.Stdout, cmd.Stderr = log, log
	must(h.t, cmd.Start())
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait() // Read from cmd.ProcessState.
		close(exited)
	}()
	agent.process, agent.exited, agent.args = cmd.Process, exited, args
	agent.stale = agent.config != "" || len(args) > 0 || binary != agentPath

	// Asking for the status costs a process, so first wait for a socket to ask on.
	ready := waitFor(4*patience, func() bool {
		return !agentRunning() || socketListening() && exec.Command(agentPath, "status").Run() == nil
	})
	if !ready || !agentRunning() {
		h.t.Fatalf("the agent did not come up")
	}
}

func socketListening() bool {
	paths, _ := filepath.Glob("/run/macagent/*.sock*") // The pattern is valid.
	for _, path := range paths {
		fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
		if err != nil {
			return true
		}
		err = syscall.Connect(fd, &syscall.SockaddrUnix{Name: path})
		_ = syscall.Close(fd)
		if err != syscall.ECONNREFUSED {
			return true
		}
	}
	return false
}

// StopAgent ends the agent with SIGTERM. Enforcement goes on.
func (h *Host) StopAgent() {
	h.t.Helper()
	h.endAgent(syscall.SIGTERM)
}

// KillAgent ends the agent with SIGKILL. Enforcement goes on.
func (h *Host) KillAgent() {
	h.t.Helper()
	h.endAgent(syscall.SIGKILL)
}

func (h *Host) endAgent(signal syscall.Signal) {
	h.t.Helper()
	if !agentRunning() {
		return
	}
	if err := agent.process.Signal(signal); err != nil && agentRunning() {
		h.t.Logf("signal the agent: %v", err)
	}
	_ = agent.process.Signal(syscall.SIGCONT) // In case the test had paused it.
	eventually(h.t, "the agent to exit", func() bool { return !agentRunning() })
}

// PauseAgent freezes the agent until resume is called or the test ends.
func (h *Host) PauseAgent() (resume func()) {
	h.t.Helper()
	process := agent.process
	must(h.t, process.Signal(syscall.SIGSTOP))
	resume = func() { _ = process.Signal(syscall.SIGCONT) } // It may be gone by then.
	h.t.Cleanup(resume)
	return resume
}

// RestartAgent stops the agent and starts it with the same arguments.
func (h *Host) RestartAgent() {
	h.t.Helper()
	h.StopAgent()
	h.StartAgent(agent.args...)
}

// Configure restarts the agent with this YAML as its config file. The next test gets the
// default config back.
func (h *Host) Configure(config string, args ...string) {
	h.t.Helper()
	h.StopAgent()
	h.WriteConfig(config)
	h.StartAgent(args...)
}

// WriteConfig sets the config file for the agent's next start; "" removes the file.
func (h *Host) WriteConfig(config string) {
	h.t.Helper()
	agent.config, agent.stale = config, true
	must(h.t, os.RemoveAll(configPath))
	if config != "" {
		must(h.t, os.MkdirAll(filepath.Dir(configPath), 0o755))
		must(h.t, os.WriteFile(configPath, []byte(config), 0o644))
	}
}

// Unload ends enforcement and the agent. The database stays.
func (h *Host) Unload() {
	h.t.Helper()
	h.stopWorkers()
	if _, err := os.Stat(pinDir); err == nil {
		h.Macagent("unload").Succeeds()
	}
	h.StopAgent()
}

// Wipe unloads and then deletes the config, the database and the events, as on a new machine.
func (h *Host) Wipe() {
	h.t.Helper()
	h.Unload()
	h.WriteConfig("")
	must(h.t, os.RemoveAll(stateDir))
	must(h.t, os.RemoveAll(filepath.Dir(eventsPath)))
}
