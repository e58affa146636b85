package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"macagent/internal/loader"
)

// startup stands in a figure for the state of the caches.
const startup = "start-up"

// startAgent measures a first start and a restart, and leaves the agent running.
func startAgent() (hooks int, _ error) {
	const socket = "/tmp/notify"
	ready, err := net.ListenPacket("unixgram", socket)
	if err != nil {
		return 0, err
	}
	defer ready.Close()
	for _, name := range []string{"start", "restart"} {
		agent := exec.Command("sh", "-c", "exec macagent run --events /var/log/events.json >/var/log/agent.log 2>&1")
		agent.Env = append(os.Environ(), "NOTIFY_SOCKET="+socket)
		before := busy()
		if err := errors.Join(agent.Start(), awaitReady(ready)); err != nil {
			log, _ := os.ReadFile("/var/log/agent.log") // it only explains the error
			return 0, fmt.Errorf("%w: %s", err, log)
		}
		err := publish(result{figure: figure{"unlabelled", name, startup}, Samples: []float64{busy() - before}})
		if name == "start" {
			err = errors.Join(err, agent.Process.Signal(syscall.SIGTERM), agent.Wait())
		}
		if err != nil {
			return 0, err
		}
	}
	links, err := filepath.Glob(loader.PinDir + "/programs-*/*")
	return len(slices.DeleteFunc(links, func(pin string) bool { return strings.Contains(pin, "/common_code") })), err
}

// awaitReady waits for what systemd would.
func awaitReady(socket net.PacketConn) error {
	err := socket.SetDeadline(time.Now().Add(2 * time.Minute))
	for message := make([]byte, 256); err == nil; {
		var n int
		if n, _, err = socket.ReadFrom(message); strings.Contains(string(message[:n]), "READY=1") {
			break
		}
	}
	return err
}

// busy returns the nanoseconds for which the one CPU has not been idle, to a hundredth of a second.
func busy() float64 {
	var up, idle float64
	text, _ := os.ReadFile("/proc/uptime") // the figure shows a failure
	_, _ = fmt.Sscan(string(text), &up, &idle)
	return (up - idle) * 1e9
}
