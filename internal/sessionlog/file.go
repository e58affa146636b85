package sessionlog

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

const (
	maxFile = 4 << 20
	// A source may write for burst at once, and is then slowed to this rate.
	bytesPerSecond = 4 << 10
	burst          = time.Minute
	makeLimit      = 2 * time.Minute
)

// header is the priority and the time, which the sender could make up.
var header = regexp.MustCompile(`^<\d{1,3}>([A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d )?`)

func withoutHeader(line string) string { return line[len(header.FindString(line)):] }

// format puts what the kernel knows of the sender before what the sender says.
func format(now time.Time, sender maps.Caller, line string) string {
	return fmt.Sprintf("%s uid=%d pid=%d %s\n", now.Format(time.RFC3339), sender.UID, sender.PID, control.Name(line))
}

func (s source) fileName() string {
	who := fmt.Sprint(s.loginUID)
	if s.loginUID == event.NoLoginUID {
		who = "none"
	}
	return fmt.Sprintf("%d-%#x-%s.log", s.class.Level, uint64(s.class.Categories), who)
}

// file is the log of one source.
type file struct {
	name  string
	label labels.Label

	// Under the server's mutex.
	connections int
	released    time.Time

	writing sync.Mutex
	paid    time.Time // when what has been written would have ended, at the allowed rate
}

func (f *file) add(ctx context.Context, m *maps.Maps, text string) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	if earliest := time.Now().Add(-burst); f.paid.Before(earliest) {
		f.paid = earliest
	}
	f.paid = f.paid.Add(time.Duration(len(text)) * time.Second / bytesPerSecond)
	select {
	case <-time.After(time.Until(f.paid)):
	case <-ctx.Done():
	}

	out, err := f.open(m)
	if err != nil {
		if err := f.create(ctx); err != nil {
			return err
		}
		if out, err = f.open(m); err != nil {
			return err
		}
	}
	_, err = out.WriteString(text)
	if info, statErr := out.Stat(); statErr == nil && info.Size() > maxFile {
		err = errors.Join(err, os.Rename(out.Name(), out.Name()+".1"))
	}
	return errors.Join(err, out.Close())
}

// open checks the label for each line: the kernel checks nothing for the agent.
func (f *file) open(m *maps.Maps) (*os.File, error) {
	out, err := os.OpenFile(filepath.Join(Dir, f.name), os.O_WRONLY|os.O_APPEND|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	object, err := m.Inspect(int(out.Fd()))
	if err == nil && object.Label != f.label {
		err = fmt.Errorf("%s is labelled %s, not %s", out.Name(), object.Label, f.label)
	}
	if err != nil {
		return nil, errors.Join(err, out.Close())
	}
	return out, nil
}

// create runs login.MakeLog.
func (f *file) create(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, makeLimit)
	defer cancel()
	cmd := exec.CommandContext(ctx, "/proc/self/exe", "pam", "make-log", f.name, f.label.String())
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	return nil
}
