//go:build guest

package guest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"unsafe"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
)

var _ = channels("ipc", []channel{
	madeRow("pipe", writingDown, pipeByProc, opening(unix.O_WRONLY)),
	madeRow("pipe size", writingDown, pipeByProc, func(path string) error {
		return withOpen(path, unix.O_RDONLY, func(fd int) error {
			return errorOf(unix.FcntlInt(uintptr(fd), unix.F_SETPIPE_SZ, 1<<17))
		})
	}),
	madeRow("FIFO read", acrossTeams, namedPipe, opening(unix.O_RDONLY|unix.O_NONBLOCK)),
	madeRow("FIFO write", writingDown, namedPipe, opening(unix.O_RDWR)),
	madeRow("terminal write", acrossTeams, newTerminal, opening(unix.O_WRONLY)),
	madeRow("terminal read", writingDown, newTerminal, opening(unix.O_RDONLY)),
	madeRow("TIOCSTI", confinedRoot, newTerminal, func(path string) error {
		return withOpen(path, unix.O_RDWR, func(fd int) error { return unix.IoctlSetPointerInt(fd, unix.TIOCSTI, 'x') })
	}),
	madeRow("memfd", writingDown, func(string) (any, error) {
		fd, err := unix.MemfdCreate("plan", 0)
		return procPath(fd), err
	}, opening(unix.O_WRONLY)),
	{name: "dev shm", try: func(host *Host, owner string, actor Subject) *Outcome {
		return actor.Read(host.In("/dev/shm").File(owner))
	}},

	numberedRow("shmat", acrossTeams, newSegment, attaching(unix.SHM_RDONLY)),
	numberedRow("shmat for writing", writingDown, newSegment, attaching(0)),
	numberedRow("shmctl", writingDown, newSegment, removing(unix.SYS_SHMCTL)),
	numberedRow("msgsnd", writingDown, newQueue, sendMessage),
	refusedWith(unix.ENOMSG, numberedRow("msgrcv", writingDown, newQueue, func(id int) error {
		return errorOf(rawCall(unix.SYS_MSGRCV, id, unsafe.Pointer(new([2]int64)), 8, 0, unix.IPC_NOWAIT))
	})),
	numberedRow("msgctl", writingDown, newQueue, removing(unix.SYS_MSGCTL)),
	numberedRow("semop", writingDown, newSemaphore, func(id int) error {
		return errorOf(rawCall(unix.SYS_SEMOP, id, unsafe.Pointer(&[3]int16{0, 1, 0}), 1))
	}),
	numberedRow("semaphore value", acrossTeams, newSemaphore, func(id int) error {
		const getValue = 12
		return errorOf(rawCall(unix.SYS_SEMCTL, id, 0, getValue))
	}),
	numberedRow("semctl", writingDown, newSemaphore, removing(unix.SYS_SEMCTL)),

	madeRow("POSIX queue read", acrossTeams, newPOSIXQueue, openingQueue(unix.O_RDONLY)),
	madeRow("POSIX queue write", writingDown, newPOSIXQueue, openingQueue(unix.O_WRONLY)),

	refusedWith(unix.ENOKEY, numberedRow("key read", acrossTeams, newKey("user", contents), func(id int) error {
		return errorOf(unix.KeyctlString(unix.KEYCTL_READ, id))
	})),
	numberedRow("key update", writingDown, newKey("user", contents), func(id int) error {
		return errorOf(unix.KeyctlBuffer(unix.KEYCTL_UPDATE, id, []byte(contents), 0))
	}),
	numberedRow("keyring", writingDown, newKey("keyring", ""), addingKey),
	// Made by a classified process, and still unclassified.
	{name: "user keyring", crossing: crossing{"0:0:0x0", "2:0:0x1", "level"}, try: func(_ *Host, _ string, actor Subject) *Outcome {
		return actor.User("bob").Do(addUserKey)
	}},
})

var addUserKey = action("add-user-key", func(*Call) error { return addingKey(unix.KEY_SPEC_USER_KEYRING) })

func refusedWith(errno unix.Errno, row channel) channel {
	row.refused = func(o *Outcome) { o.Fails(errno).Reported(row.crossing.rule) }
	return row
}

func procPath(fd int) string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), fd) }

func pipeByProc(string) (any, error) {
	var pipe [2]int
	err := unix.Pipe(pipe[:])
	return procPath(pipe[0]), err
}

func namedPipe(path string) (any, error) { return path, unix.Mkfifo(path, 0o666) }

// masters keeps terminals from being closed by the garbage collector.
var masters []*os.File

func newTerminal(string) (any, error) {
	master, terminal, err := pty.Open()
	if err != nil {
		return nil, err
	}
	masters = append(masters, master, terminal)
	return terminal.Name(), nil
}

func newSegment() (int, error) { return unix.SysvShmGet(unix.IPC_PRIVATE, 4096, 0o666) }

func attaching(flags int) func(id int) error {
	return func(id int) error { return errorOf(rawCall(unix.SYS_SHMAT, id, 0, flags)) }
}

// IPC_RMID is 0, so it needs no place among the arguments.
func removing(control uintptr) func(id int) error {
	return func(id int) error { return errorOf(rawCall(control, id)) }
}

func newQueue() (int, error) {
	id, err := rawCall(unix.SYS_MSGGET, unix.IPC_PRIVATE, 0o666)
	return id, errors.Join(err, sendMessage(id))
}

func sendMessage(id int) error {
	return errorOf(rawCall(unix.SYS_MSGSND, id, unsafe.Pointer(&[2]int64{1, 0}), 8, 0))
}

func newSemaphore() (int, error) { return rawCall(unix.SYS_SEMGET, unix.IPC_PRIVATE, 1, 0o666) }

func newPOSIXQueue(path string) (any, error) {
	return filepath.Base(path), openingQueue(unix.O_RDWR | unix.O_CREAT)(filepath.Base(path))
}

func openingQueue(flags int) func(name string) error {
	return func(name string) error {
		return closing(rawCall(unix.SYS_MQ_OPEN, cString(name), flags, 0o666))
	}
}

func newKey(kind, payload string) func() (int, error) {
	return func() (int, error) {
		const everyPermission = 0x3f3f3f3f
		id, err := unix.AddKey(kind, uniqueName(kind), []byte(payload), unix.KEY_SPEC_THREAD_KEYRING)
		return id, errors.Join(err, unix.KeyctlSetperm(id, everyPermission))
	}
}

func addingKey(keyring int) error {
	return errorOf(unix.AddKey("user", "plan", []byte(contents), keyring))
}
