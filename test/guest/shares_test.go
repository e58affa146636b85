//go:build guest

package guest

import (
	"bufio"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// untilRefused makes an action that repeats an act until it fails, and prints how often it worked.
func untilRefused(name string, act func(c *Call, i int) error) Action {
	return action(name+"-until-refused", func(c *Call) error {
		const most = 500_000
		for i := range most {
			if err := act(c, i); err != nil {
				fmt.Fprint(c, i)
				return err
			}
		}
		return nil
	})
}

func addQueue() error {
	if _, _, errno := unix.Syscall(unix.SYS_MSGGET, unix.IPC_PRIVATE, 0o600, 0); errno != 0 {
		return errno
	}
	return nil
}

func addPipe() error { return unix.Pipe(make([]int, 2)) }

var (
	fillWithQueues = untilRefused("queues", func(*Call, int) error { return addQueue() })
	fillWithPipes  = untilRefused("pipes", func(*Call, int) error { return addPipe() })
	fillWithLinks  = untilRefused("links", func(c *Call, i int) error {
		name := c.Args[0] + "/" + strconv.Itoa(i)
		if err := unix.Mknod(name, unix.S_IFREG|0o666, 0); err != nil {
			return err
		}
		return unix.Link(name, name+"+")
	})
	// Nothing can refuse a signal owner, so this goes well past a share.
	nameSignalOwners = action("name-signal-owners", func(c *Call) error {
		for range c.Int(0) {
			fd, err := unix.Open("/dev/null", unix.O_RDONLY, 0)
			if err == nil {
				_, err = unix.FcntlInt(uintptr(fd), unix.F_SETOWN, os.Getpid())
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	shareQueue = action("share-queue", func(*Call) error { return addQueue() })
	sharePipe  = action("share-pipe", func(*Call) error { return addPipe() })
	shareKey   = action("share-key", func(*Call) error {
		_, err := unix.AddKey("user", "share", []byte("x"), unix.KEY_SPEC_PROCESS_KEYRING)
		return err
	})
)

// Children that nobody waits for keep their place in the table.
const forkUntilRefused = `
#include <errno.h>
#include <stdio.h>
#include <unistd.h>
int main(void) {
	int made = 0, pid;
	while ((pid = fork()) > 0) made++;
	if (!pid) _exit(0);
	printf("%d %d\n", made, errno);
	fflush(stdout);
	return getchar() != EOF;
}`

const hearsOwnSignal = `
#include <fcntl.h>
#include <signal.h>
#include <unistd.h>
static volatile int heard;
static void hear(int signal) { heard = 1; }
int main(void) {
	int ends[2];
	signal(SIGIO, hear);
	return pipe(ends) || fcntl(ends[0], F_SETOWN, getpid()) || fcntl(ends[0], F_SETFL, O_ASYNC) ||
		write(ends[1], "", 1) != 1 || !heard;
}`

func (h *Host) compileC(source string) string {
	h.t.Helper()
	program := h.Path("program")
	h.Command("cc", "-o", program, h.WriteFile(program+".c", source)).Succeeds()
	return program
}

// othersCarryOn has everyone but alice at level 1 use every table.
func (h *Host) othersCarryOn(shared string) {
	h.t.Helper()
	const work = `cd "$1"; name=$(mktemp -u XXXXXX); echo plan | cat >$name; ln $name $name+; rm $name $name+
		id=$(ipcmk -Q); ipcrm -q ${id##* }`
	for _, other := range []Subject{h.As("2").User("alice"), h.As("1").User("bob"), h.System()} {
		other.Shell(work, shared).Succeeds()
	}
}

// wasRefusedRoom checks the event and what status says, and returns what alice holds.
func (h *Host) wasRefusedRoom(events *EventLog, table string) (held int) {
	h.t.Helper()
	events.Wait("the refusal", func(e Event) bool {
		return e.Event.Action == "quota-exceeded" && e.User.ID == "1000" && e.Macagent.Subject == "1:0:0x0" &&
			strings.Contains(e.Line, `"table":"`+table+`"`) && strings.Contains(e.Line, `"alice"`)
	})
	h.Macagent("status").Succeeds().Says("uid 1000 at 1:0:0x0 holds", "in the table of "+table)
	entries, limit, held := h.tableUse(table)
	if held == 0 || entries > limit/2 {
		h.t.Errorf("alice holds %d of the %d %s, and the limit is %d", held, entries, table, limit)
	}
	return held
}

func (h *Host) tableUse(name string) (entries, limit, ofAlice int) {
	h.t.Helper()
	for _, table := range h.AgentStatus().Tables {
		if table.Name != name {
			continue
		}
		for _, holding := range table.Largest {
			if holding.UID == 1000 && holding.Numeric.Level == 1 {
				ofAlice = holding.Entries
			}
		}
		return table.Entries, table.Limit, ofAlice
	}
	h.t.Fatalf("status has no table of %s", name)
	return
}

func (h *Host) getsShareBack(table string) {
	h.t.Helper()
	eventually(h.t, "alice's "+table+" to be given back", func() bool {
		_, _, held := h.tableUse(table)
		return held < 32 // a worker's threads and sockets
	})
}

func TestOneUserCannotFillATable(t *testing.T) {
	host := enforcingHost(t)
	host.Configure("{max_threads: 2048, max_objects: 2048, max_records: 1024}")
	shared := host.Mount("tmpfs", "none", "nr_inodes=0")
	host.LabelAlone("2:0:0:ccnr", shared)
	hog, events := host.As("1").User("alice"), host.Events()
	forker, signaller := host.compileC(forkUntilRefused), host.compileC(hearsOwnSignal)
	limits := &unix.Rlimit{Cur: 1 << 16, Max: 1 << 16}

	// A stream that cannot be reserved for a session would stay open to others.
	const launch = "echo | macagent exec --label 2 -- true"
	hog.Priv("setmac").Shell(launch).Succeeds()
	hog.Do(fillWithQueues).Fails(unix.ENOSPC)
	hog.Priv("setmac").Shell(launch).Exits(125).Says("temporarily unavailable")
	hog.Do(shareKey).Fails(unix.EDQUOT)
	host.wasRefusedRoom(events, "objects")
	host.othersCarryOn(shared)

	owners := hog.Start()
	must(t, unix.Prlimit(owners.PID, unix.RLIMIT_NOFILE, limits, nil))
	_, size, _ := host.tableUse("owners")
	owners.Do(nameSignalOwners, size).Allowed()
	hog.Command("unshare", "-U", "true").Exits(1).Says("No space")
	host.wasRefusedRoom(events, "owners")
	for _, other := range []Subject{host.As("2").User("alice"), host.As("1").User("bob"), host.System()} {
		other.Shell(`"$1"; unshare -rm true`, signaller).Succeeds()
	}

	own := host.Mount("tmpfs", "none", "nr_inodes=0")
	host.LabelAlone("1", own)
	hog.Do(fillWithLinks, own).Fails(unix.EDQUOT)
	hog.Create(shared + "/another").Fails(unix.EDQUOT)
	hog.Do(sharePipe).Fails(unix.ENFILE)
	hog.Create(own + "/needs-no-record").Allowed()
	host.wasRefusedRoom(events, "records")

	forks := hog.Cmd(forker)
	input, err := forks.StdinPipe()
	must(t, err)
	output, err := forks.StdoutPipe()
	must(t, err)
	must(t, forks.Start())
	var made int
	var errno unix.Errno
	if _, err := fmt.Fscan(bufio.NewReader(output), &made, &errno); err != nil || errno != unix.EAGAIN || made < 400 {
		t.Fatalf("fork failed after %d with %v, want EAGAIN after some 500: %v", made, errno, err)
	}
	host.wasRefusedRoom(events, "threads")

	// All four are now at alice's limit.
	host.othersCarryOn(shared)
	host.RestartAgent()
	host.othersCarryOn(shared)
	host.As("2").Macagent("status", "--json").Succeeds().Says(`"threads"`, "shown only to the administrator")
	if told := host.As("2").Macagent("status").Output; strings.Contains(told, "uid 1000") {
		t.Errorf("level 2 learns who holds what:\n%s", told)
	}

	must(t, input.Close())
	must(t, forks.Wait())
	owners.Stop()
	must(t, unix.Unmount(own, 0))
	hog.Command("ipcrm", "--all=msg") // which fails for the queues of other tests
	for _, table := range []string{"threads", "objects", "records", "owners"} {
		host.getsShareBack(table)
	}
	hog.Do(shareQueue).Allowed()
	hog.DoOnce(shareKey).Allowed()
	hog.Do(sharePipe).Allowed()
	hog.Create(shared + "/another").Allowed()
	hog.Shell(`"$1"; unshare -U true`, signaller).Succeeds()
}
