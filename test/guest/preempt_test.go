//go:build guest

package guest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

// checkOpen opens a file and reports a verdict other than the one wanted.
func checkOpen(path string, flags int, want error) error {
	fd, err := unix.Open(path, flags|unix.O_CLOEXEC, 0)
	if err == nil {
		unix.Close(fd)
	}
	if !errors.Is(err, want) {
		return fmt.Errorf("wrong verdict on %s: got %v, want %v", path, err, want) //nolint:errorlint // not a cause
	}
	return nil
}

// forkAndOpen has threads open the subject's own file and another's for as long as a shell takes
// to fork children that do the same. Arguments: own file, other file, number of children.
var forkAndOpen = action("fork-and-open", func(c *Call) error {
	own, other := c.Args[0], c.Args[1]
	var (
		done    atomic.Bool
		opens   atomic.Int64
		threads sync.WaitGroup
		errs    = make([]error, 3)
	)
	for i := range 2 {
		threads.Go(func() {
			for errs[i] == nil && !done.Load() {
				errs[i] = errors.Join(checkOpen(own, unix.O_RDWR, nil), checkOpen(other, unix.O_RDONLY, unix.EACCES))
				opens.Add(2)
				// Waking from a short sleep preempts whatever is inside a hook on this CPU.
				_ = unix.Nanosleep(&unix.Timespec{Nsec: 2e6}, nil)
			}
		})
	}
	const forks = `i=0; while [ $((i += 1)) -le $3 ]; do
		(true <>"$1" && ! true <"$2") 2>/dev/null || { echo "wrong verdict in child $i"; exit 1; }
	done`
	if output, err := exec.Command("sh", "-c", forks, "sh", own, other, c.Args[2]).CombinedOutput(); err != nil {
		errs[2] = fmt.Errorf("%w: %s", err, output)
	}
	done.Store(true)
	threads.Wait()
	fmt.Fprintf(c, "%d opens by threads, %s forks", opens.Load(), c.Args[2])
	return errors.Join(errs...)
})

// loadRounds is small for the ordinary boot; the boot with preempt=full on two CPUs raises it.
func loadRounds() int {
	if rounds, err := strconv.Atoi(os.Getenv("LOAD_ROUNDS")); err == nil {
		return rounds
	}
	return 50
}

func TestNoWrongVerdictUnderForkAndOpenLoad(t *testing.T) {
	host := enforcingHost(t)
	tanks, aircraft := host.File("2:1:0x1"), host.File("2:1:0x2")
	workers := []*Worker{host.As("2:1:0x1").Start(), host.As("2:1:0x2").Start(), host.System().Start()}

	for _, wait := range []func() *Outcome{
		workers[0].Begin(forkAndOpen, tanks, aircraft, loadRounds()),
		workers[1].Begin(forkAndOpen, aircraft, tanks, loadRounds()),
		workers[2].Begin(forkAndOpen, host.File("0:63"), tanks, loadRounds()),
	} {
		t.Log(wait().Allowed().Output)
	}
}

var (
	// createSeries makes the files 0, 1, 2... in a directory, each once the last has been tried.
	createSeries = action("create-series", func(c *Call) error {
		for i := range c.Int(1) {
			if err := os.WriteFile(filepath.Join(c.Args[0], strconv.Itoa(i)), nil, 0o666); err != nil {
				return err
			}
			for unix.Access(filepath.Join(c.Args[0], fmt.Sprint("tried", i)), unix.F_OK) != nil {
				_ = unix.Nanosleep(&unix.Timespec{Nsec: 1e5}, nil)
			}
		}
		return nil
	})
	// pounceOnSeries spins on each name until it exists, and wants to be refused even then.
	pounceOnSeries = action("pounce-on-series", func(c *Call) error {
		for i := range c.Int(1) {
			path := filepath.Join(c.Args[0], strconv.Itoa(i))
			_, err := unix.Open(path, unix.O_RDONLY, 0)
			for errors.Is(err, unix.ENOENT) {
				_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
				_, err = unix.Open(path, unix.O_RDONLY, 0)
			}
			if !errors.Is(err, unix.EACCES) {
				return fmt.Errorf("the first open of %s gave %v", path, err) //nolint:errorlint // may be nil
			}
			if err := os.WriteFile(filepath.Join(c.Args[0], fmt.Sprint("tried", i)), nil, 0o666); err != nil {
				return err
			}
		}
		return nil
	})
)

func TestANewFileIsClassifiedFromItsFirstInstant(t *testing.T) {
	host := enforcingHost(t)
	dir := host.Dir("3:0:0x3:ccnr")
	creator, reader := host.As("2:0:0x1").Start(), host.As("0").Start()

	pounced, created := reader.Begin(pounceOnSeries, dir, loadRounds()), creator.Begin(createSeries, dir, loadRounds())
	pounced().Allowed()
	created().Allowed()
	creator.Do(readFile, dir+"/0").Allowed()
}
