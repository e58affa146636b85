//go:build guest

package guest

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestEachDenialIsOneECSLineWithTheFullPath(t *testing.T) {
	host := enforcingHost(t)
	mount := host.Mount("tmpfs", "deep", "")
	secret := host.WriteFile(mount+strings.Repeat("/каталог", 40)+"/план \"один\".txt", contents)
	host.SetLabel("2:0:0x1", secret)
	last := host.File("3")
	worker := host.As("2:1:0x2").User("alice").Start()

	events := host.Events()
	event := worker.Do(readFile, secret).Denied("categories")
	worker.Do(readFile, host.File("")).Allowed()
	worker.Do(readFile, last).Denied("level")

	var paths []string
	for _, e := range events.All() {
		if e.IsDenial() && e.Process.PID == worker.PID {
			paths = append(paths, e.File.Path)
		}
	}
	if !slices.Equal(paths, []string{secret, last}) {
		t.Errorf("two denials were logged as:\n%s", events)
	}
	for field, values := range map[string][2]any{
		"event.outcome":      {event.Event.Outcome, "failure"},
		"process.pid":        {event.Process.PID, worker.PID},
		"process.name":       {event.Process.Name, "guest.test"},
		"process.executable": {event.Process.Executable, self},
		"process.parent.pid": {event.Process.Parent.PID, os.Getpid()},
		"user.id":            {event.User.ID, "1000"},
		"macagent.subject":   {event.Macagent.Subject, "2:1:0x2"},
		"macagent.object":    {event.Macagent.Object, "2:0:0x1"},
		"macagent.access":    {event.Macagent.Access, "read"},
		"macagent.mode":      {event.Macagent.Mode, "enforce"},
		"macagent.count":     {event.Macagent.Count, 1},
	} {
		if values[0] != values[1] {
			t.Errorf("%s is %v, want %v", field, values[0], values[1])
		}
	}
	when, err := time.Parse(time.RFC3339Nano, event.Timestamp)
	must(t, err)
	if time.Since(when).Abs() > time.Hour || event.Event.ID == "" || event.Event.Kind == "" ||
		event.Event.Action == "" || event.Event.Reason == "" || len(event.Event.Category) == 0 {
		t.Errorf("incomplete event %s", event.Line)
	}
}

func TestEveryKindOfDenialNamesItsObject(t *testing.T) {
	host := enforcingHost(t)
	file, program, dir := host.File("2"), host.Program("2"), host.Dir("2", "inner")
	subject := host.As("1")
	check := func(outcome *Outcome, path, access string) {
		t.Helper()
		if e := outcome.Denied("level"); e.File.Path != path || e.Macagent.Access != access {
			t.Errorf("want %s of %s in %s", access, path, e.Line)
		}
	}

	check(subject.Write(file), file, "write")
	check(subject.Exec(program), program, "exec")
	check(subject.List(dir), dir, "read")
	check(host.As("0").Read(dir+"/inner"), dir, "read")
	check(subject.Do(statPath, file), file, "read")
	check(host.As("3").Create(dir+"/new"), dir, "write")

	held := host.File("1")
	subject.Do(holdOpen, held, unix.O_RDONLY).Allowed()
	host.SetLabel("2", held)
	check(subject.Do(readHeld), held, "read")
}
