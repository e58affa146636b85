//go:build guest

package guest

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// hammer opens a file many times, and fails unless every attempt is denied.
// With a third argument it takes a new name each time, so that no two denials
// are alike.
var hammer = action("hammer", func(c *Call) error {
	name, err := os.OpenFile("/proc/self/comm", os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer name.Close()
	for i := range c.Int(1) {
		if len(c.Args) > 2 {
			if _, err := name.WriteString(c.Args[2] + strconv.Itoa(i)); err != nil {
				return err
			}
		}
		if _, err := unix.Open(c.Args[0], unix.O_RDONLY, 0); !errors.Is(err, unix.EACCES) {
			return fmt.Errorf("attempt %d was not denied: %s", i, fmt.Sprint(err))
		}
	}
	return nil
})

// ledger adds up a growing file of ECS lines as a SIEM would, dropping repeats by id.
type ledger struct {
	t       *testing.T
	path    string
	offset  int64
	seen    map[string]bool
	denials map[string]int // by the object's path
	lost    map[string]int // by stage

	lines, repeats, total int
}

// newLedger starts at the file's present end.
func newLedger(t *testing.T, path string) *ledger {
	l := &ledger{t: t, path: path, seen: map[string]bool{}, denials: map[string]int{}, lost: map[string]int{}}
	if info, err := os.Stat(path); err == nil {
		l.offset = info.Size()
	}
	return l
}

// field finds a value in a line many times faster than an emulated JSON parser.
func field(line, before, after string) string {
	_, rest, _ := strings.Cut(line, before)
	value, _, _ := strings.Cut(rest, after)
	return value
}

func (l *ledger) update() {
	file, err := os.Open(l.path)
	if os.IsNotExist(err) {
		return
	}
	must(l.t, err)
	defer file.Close()
	for in := bufio.NewReaderSize(io.NewSectionReader(file, l.offset, 1<<40), 1<<16); ; {
		line, err := in.ReadString('\n')
		if err != nil {
			return
		}
		l.offset += int64(len(line))
		id := strings.Clone(field(line, `"event":{"id":"`, `"`))
		count, _ := strconv.Atoi(field(line, `"count":`, ",")) // 0 for what is no denial
		switch stage := field(line, `"lost":{"stage":"`, `"`); {
		case count == 0:
			continue
		case l.seen[id]:
			l.repeats++
			continue
		case stage != "":
			l.lost[stage] += count
		default:
			l.denials[field(line, `"file":{"path":"`, `"`)] += count
			l.lines++
		}
		l.seen[id] = true
		l.total += count
	}
}

// balances waits, for as long as lines keep coming, until the file accounts for
// the denials made, and fails if it then accounts for more.
func (l *ledger) balances(made int) {
	l.t.Helper()
	for l.total < made {
		before := l.offset
		if !waitFor(patience, func() bool { l.update(); return l.offset > before }) {
			break
		}
	}
	if l.total != made {
		l.t.Fatalf("made %d denials, but delivered %v and lost %v", made, l.denials, l.lost)
	}
}

func TestIdenticalDenialsAreFolded(t *testing.T) {
	const each = 5000
	host := enforcingHost(t)
	secret, worker := host.File("2"), host.As("1").Start()
	host.As("2").Read(secret).Allowed()
	book := newLedger(t, eventsPath)

	begun := time.Now()
	worker.Do(hammer, secret, each).Succeeds()
	host.KillAgent()
	worker.Do(hammer, secret, each).Succeeds()
	host.StartAgent()
	book.balances(2 * each)
	// A few single lines and one count a second.
	if limit := 5 * (3 + int(time.Since(begun).Seconds())); book.lines > limit || len(book.lost) > 0 {
		t.Errorf("%d lines, lost %v", book.lines, book.lost)
	}
}

func TestNoisyProcessCannotCrowdOutAnother(t *testing.T) {
	const noise = 3000
	host := enforcingHost(t)
	// A long name fills the kernel's buffer sooner.
	loud := host.In(host.Root + strings.Repeat("/"+strings.Repeat("d", 200), 4)).File("2")
	secret := host.File("2")
	noisy, quiet := host.As("1").Start(), host.As("1").Start()
	book := newLedger(t, eventsPath)

	host.KillAgent()
	noisy.Do(hammer, loud, noise, "n").Succeeds()
	quiet.Do(readFile, secret).Refused()
	host.StartAgent()
	book.balances(noise + 1)
	if book.denials[secret] != 1 || book.lost["kernel"] == 0 || book.denials[loud] < 500 {
		t.Errorf("delivered %v, lost %v", book.denials, book.lost)
	}
	host.As("2").Read(secret).Allowed()
}

func TestEveryDenialIsAccountedFor(t *testing.T) { accountFor(t, 10_000, 10_000, 1) }

// accountFor makes identical and distinct denials while the receiver and
// the agent are stopped and killed, and checks the receiver's books.
func accountFor(t *testing.T, identical, distinct, spoolMB int) {
	made := identical + distinct
	host := anyHost(t)
	receiver := startRsyslog(t)
	host.Configure(fmt.Sprintf("events: {spool_mb: %d, sinks: [{type: syslog, address: 'tcp://127.0.0.1:5514'}]}", spoolMB))
	t.Cleanup(func() { // Later tests are spared the history and its memory.
		host.StopAgent()
		must(t, errors.Join(os.RemoveAll(stateDir+"/events"), os.RemoveAll(filepath.Dir(eventsPath))))
	})
	secret := host.File("2")
	host.As("2").Read(secret).Allowed()
	book := newLedger(t, receivedPath)
	same, different := host.As("1").Start(), host.As("1").Start()
	idle := memoryMB(t, host.AgentPID(), "VmRSS")

	var flooded int
	kill := func() {
		flooded = max(flooded, memoryMB(t, host.AgentPID(), "VmHWM"))
		host.KillAgent()
	}
	troubles := []func(){
		func() {},
		func() { receiver.end(syscall.SIGTERM) },
		func() { kill(); host.StartAgent() },
		func() {},
		kill,
		func() { host.StartAgent(); receiver.start() },
		func() { must(t, receiver.cmd.Process.Signal(syscall.SIGSTOP)) },
		func() { receiver.end(syscall.SIGKILL); dropTornLine(t, receivedPath); receiver.start() },
		func() { kill(); host.StartAgent() },
		func() {},
	}
	for round, trouble := range troubles {
		repeats := same.Begin(hammer, secret, identical/len(troubles))
		variety := different.Begin(hammer, secret, distinct/len(troubles), fmt.Sprint(round, "-"))
		trouble()
		repeats().Succeeds()
		variety().Succeeds()
	}
	book.balances(made)

	// Nothing more may turn up once the agent has said all it has to say.
	flooded = max(flooded, memoryMB(t, host.AgentPID(), "VmHWM"))
	host.StopAgent()
	receiver.end(syscall.SIGTERM)
	book.update()
	book.balances(made)
	t.Logf("made %d: delivered %d in %d lines, lost %v, dropped %d repeats; the agent's RSS was %d MB idle, %d MB at its peak",
		made, book.denials[secret], book.lines, book.lost, book.repeats, idle, flooded)
	if idle >= 64 || flooded >= 128 {
		t.Error("the agent takes too much memory")
	}
}

// dropTornLine removes what a receiver killed in the middle of a write left behind.
func dropTornLine(t *testing.T, path string) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	must(t, err)
	defer file.Close()
	size, err := file.Seek(0, io.SeekEnd)
	must(t, err)
	for last := []byte{0}; size > 0; size-- {
		_, err := file.ReadAt(last, size-1)
		if must(t, err); last[0] == '\n' {
			break
		}
	}
	must(t, file.Truncate(size))
}

// memoryMB reads one figure of a process's status.
func memoryMB(t *testing.T, pid int, key string) int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	must(t, err)
	kB, err := strconv.Atoi(string(regexp.MustCompile(key + `:\s*(\d+)`).FindSubmatch(status)[1]))
	must(t, err)
	return kB >> 10
}
