package events

import (
	"path"
	"sync"

	"macagent/internal/events/event"
	"macagent/internal/labels"
)

const (
	maxLaunches = 1024
	// maxCommand is more than a file name takes.
	maxCommand = 1024
	// launcherName is what the kernel calls a process that executed /proc/self/exe.
	launcherName = "exe"
)

// launches remembers which command each "macagent exec" is about to run. The
// kernel reports the session one execve earlier, when the process is still macagent.
type launches struct {
	mu sync.Mutex
	// Those that never start are forgotten as current fills up.
	current, previous map[launch]string
}

type launch struct {
	pid     uint32
	subject labels.Subject
}

// Launching says that the process will run command once it has become subject.
func (p *Pipeline) Launching(pid uint32, subject labels.Subject, command string) {
	l := &p.launches
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.current == nil || len(l.current) >= maxLaunches {
		l.previous, l.current = l.current, map[launch]string{}
	}
	l.current[launch{pid, subject}] = event.Tail(command, maxCommand)
}

// name gives a session the name of its command, if that is known.
func (l *launches) name(e *event.Event) {
	if e.Action != event.SessionStarted || e.Process.Name != launcherName {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	key := launch{e.Process.PID, e.Subject}
	for _, known := range [...]map[launch]string{l.previous, l.current} {
		if command := known[key]; command != "" {
			e.Command, e.Process.Name = command, path.Base(command)
		}
		delete(known, key)
	}
}
