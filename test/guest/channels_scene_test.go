//go:build guest

package guest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// channelScene holds what the rows share, since a process or a label command for each is slow.
type channelScene struct {
	host *Host
	// disk is a btrfs filesystem, and commons a directory on it where every label can create.
	disk, commons string
	held          map[string]*os.File
}

var scene *channelScene

const heldSize = 1 << 16

func newScene(host *Host) *channelScene {
	disk := host.Mount("btrfs", host.Format("btrfs", 0), "")
	return &channelScene{
		host: host, disk: disk, commons: host.In(disk).Dir("3:0:0x3:ccnr"), held: map[string]*os.File{},
	}
}

// worker returns a process of the subject that is kept apart from its usual worker.
func (s *channelScene) worker(role string, subject Subject) *Worker {
	key := fmt.Sprint(role, " ", subject)
	if s.host.workers[key] == nil || s.host.workers[key].stopped {
		s.host.workers[key] = subject.start()
	}
	s.host.workers[key].subject = subject
	return s.host.workers[key]
}

// file returns a file with the label, opened for reading and writing before it got it.
func (s *channelScene) file(host *Host, label string) *os.File {
	if s.held[label] == nil {
		path := host.WriteFile(filepath.Join(s.disk, uniqueName("held")), strings.Repeat("x", heldSize))
		file, err := os.OpenFile(path, os.O_RDWR, 0)
		must(host.t, err)
		s.host.t.Cleanup(func() { file.Close() })
		host.SetLabel(label, path)
		s.held[label] = file
	}
	return s.held[label]
}

func (s *channelScene) newName() string { return filepath.Join(s.commons, uniqueName("entry")) }

// inheritedFileRow uses an inherited descriptor of the owner's file, beside one of the actor's own.
func inheritedFileRow(name string, pair crossing, use func(theirs, own int) error) channel {
	act := action("held "+name, func(c *Call) error { return use(c.FD(0), c.FD(1)) })
	return channel{name: name, crossing: pair, try: func(host *Host, owner string, actor Subject) *Outcome {
		actor = actor.With(scene.file(host, owner), scene.file(host, actor.label))
		return scene.worker("holding "+owner, actor).Do(act)
	}}
}

// madeRow has a process of the owner make an object, and the actor use it by the name returned.
func madeRow(name string, pair crossing, create func(path string) (any, error), use func(object string) error) channel {
	maker := action("make for "+name, func(c *Call) error {
		object, err := create(c.Args[0])
		fmt.Fprint(c, object)
		return err
	})
	act := action("use for "+name, func(c *Call) error { return use(c.Args[0]) })
	return channel{name: name, crossing: pair, try: func(host *Host, owner string, actor Subject) *Outcome {
		object := scene.worker("owner", host.As(owner)).Do(maker, scene.newName()).Allowed().Output
		return actor.Do(act, object)
	}}
}

// numberedRow is madeRow for an object that is known by a number.
func numberedRow(name string, pair crossing, create func() (int, error), use func(id int) error) channel {
	return madeRow(name, pair, func(string) (any, error) { return create() }, func(object string) error {
		id, err := strconv.Atoi(object)
		if err != nil {
			return err
		}
		return use(id)
	})
}

// confinedRow is an act that needs 0:High:0. It is given an unused name in an unlabelled directory.
func confinedRow(name string, do func(path string) error) channel {
	act := action("confined "+name, func(c *Call) error { return do(c.Args[0]) })
	return channel{name: name, crossing: confinedRoot, try: func(host *Host, _ string, actor Subject) *Outcome {
		return actor.Do(act, host.In(scene.disk).Path("entry"))
	}}
}

func withOpen(path string, flags int, use func(fd int) error) error {
	fd, err := unix.Open(path, flags|unix.O_CLOEXEC|unix.O_NOCTTY, 0o666)
	if err != nil {
		return err
	}
	return errors.Join(use(fd), unix.Close(fd))
}

func opening(flags int) func(path string) error {
	return func(path string) error { return closing(unix.Open(path, flags|unix.O_NOCTTY, 0)) }
}

func closing(fd int, err error) error {
	if err != nil {
		return err
	}
	return unix.Close(fd)
}

func errorOf[T any](_ T, err error) error { return err }

// rawCall makes a system call that x/sys does not wrap. An argument is an int or an unsafe.Pointer,
// which passing it here moves to the heap, where it stays put.
func rawCall(number uintptr, args ...any) (int, error) {
	var raw [6]uintptr
	for i, arg := range args {
		if pointer, ok := arg.(unsafe.Pointer); ok {
			raw[i] = uintptr(pointer)
		} else {
			raw[i] = uintptr(arg.(int))
		}
	}
	rawArguments = args
	result, _, errno := unix.Syscall6(number, raw[0], raw[1], raw[2], raw[3], raw[4], raw[5])
	if errno != 0 {
		return 0, errno
	}
	return int(result), nil
}

// rawArguments keeps the last call's pointers alive.
var rawArguments []any
