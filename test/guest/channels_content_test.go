//go:build guest

package guest

import (
	"encoding/binary"
	"errors"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

var _ = channels("content", []channel{
	inheritedFileRow("read", acrossTeams, func(fd, _ int) error { return errorOf(unix.Pread(fd, []byte{0}, 0)) }),
	inheritedFileRow("write", writingDown, func(fd, _ int) error { return errorOf(unix.Pwrite(fd, []byte{0}, 0)) }),
	inheritedFileRow("mmap", acrossTeams, mapping(unix.PROT_READ, unix.MAP_PRIVATE)),
	inheritedFileRow("mmap shared", writingDown, mapping(unix.PROT_WRITE, unix.MAP_SHARED)),
	inheritedFileRow("mmap shared at low integrity", belowIntegrity, mapping(unix.PROT_WRITE, unix.MAP_SHARED_VALIDATE)),
	inheritedFileRow("mprotect", writingDown, func(fd, _ int) error {
		memory, err := unix.Mmap(fd, 0, heldSize, unix.PROT_READ, unix.MAP_SHARED)
		if err != nil {
			return errors.New("reading down must work: " + err.Error())
		}
		return errors.Join(unix.Mprotect(memory, unix.PROT_WRITE), unix.Munmap(memory))
	}),
	inheritedFileRow("ftruncate", writingDown, func(fd, _ int) error { return unix.Ftruncate(fd, heldSize) }),
	madeRow("truncate", writingDown, plainFile, func(path string) error { return unix.Truncate(path, 0) }),
	inheritedFileRow("fallocate", writingDown, func(fd, _ int) error { return unix.Fallocate(fd, 0, 0, heldSize) }),
	inheritedFileRow("sendfile from", acrossTeams, func(fd, own int) error {
		return errorOf(unix.Sendfile(own, fd, new(int64), 1))
	}),
	inheritedFileRow("sendfile to", writingDown, func(fd, own int) error {
		return errorOf(unix.Sendfile(fd, own, new(int64), 1))
	}),
	inheritedFileRow("splice from", acrossTeams, throughPipe(func(fd int, pipe [2]int) error {
		return errorOf(unix.Splice(fd, new(int64), pipe[1], nil, 1, 0))
	})),
	inheritedFileRow("splice to", writingDown, throughPipe(func(fd int, pipe [2]int) error {
		return errorOf(unix.Splice(pipe[0], nil, fd, new(int64), 1, 0))
	})),
	inheritedFileRow("copy_file_range from", acrossTeams, copyRange),
	inheritedFileRow("copy_file_range to", writingDown, func(fd, own int) error { return copyRange(own, fd) }),
	inheritedFileRow("reflink from", acrossTeams, cloneRange),
	inheritedFileRow("reflink to", writingDown, func(fd, own int) error { return cloneRange(own, fd) }),
	inheritedFileRow("io_uring read", acrossTeams, func(fd, _ int) error { return uringTransfer(fd, uringRead, 0) }),
	inheritedFileRow("io_uring write", writingDown, func(fd, _ int) error { return uringTransfer(fd, uringWrite, 0) }),
	inheritedFileRow("io_uring polling thread", acrossTeams, func(fd, _ int) error {
		return uringTransfer(fd, uringRead, uringPolled)
	}),
	inheritedFileRow("aio read", acrossTeams, func(fd, _ int) error { return aioTransfer(fd, aioRead) }),
	inheritedFileRow("aio write", writingDown, func(fd, _ int) error { return aioTransfer(fd, aioWrite) }),
	inheritedFileRow("ioctl that reads", acrossTeams, func(fd, _ int) error {
		return errorOf(unix.IoctlGetInt(fd, unix.FS_IOC_GETFLAGS))
	}),
	madeRow("ioctl through a read-only descriptor", writingDown, plainFile, func(path string) error {
		const noDump = 0x40
		return withOpen(path, unix.O_RDONLY, func(fd int) error {
			return unix.IoctlSetPointerInt(fd, unix.FS_IOC_SETFLAGS, noDump)
		})
	}),
	{name: "btrfs snapshot", crossing: confinedRoot, try: func(host *Host, _ string, actor Subject) *Outcome {
		volume := host.In(scene.disk).Path("volume")
		host.Command("btrfs", "subvolume", "create", volume).Succeeds()
		return actor.Command("btrfs", "subvolume", "snapshot", volume, volume+"-copy")
	}},
	{name: "ext4 generation", crossing: confinedRoot, try: func(host *Host, _ string, actor Subject) *Outcome {
		device := "/dev/disk/blank1"
		host.Command("mkfs.ext4", "-qF", "-O", "^metadata_csum", device, "8M").Succeeds()
		mount := host.Mount("ext4", device, "")
		defer func() { must(host.t, unix.Unmount(mount, 0)) }()
		return actor.Command("chattr", "-v", "7", host.In(mount).File(""))
	}},
	{name: "descriptor received", try: func(host *Host, owner string, actor Subject) *Outcome {
		pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		must(host.t, err)
		defer unix.Close(pair[0])
		stream := os.NewFile(uintptr(pair[1]), "socket")
		defer stream.Close()
		must(host.t, unix.Sendmsg(pair[0], []byte{0}, unix.UnixRights(int(scene.file(host, owner).Fd())), nil, 0))
		return host.System().With(stream).Shell(`exec macagent exec --label "$1" -- "$2" action "$3" <&3`,
			actor.label, self, string(takeDescriptor))
	}},
})

var takeDescriptor = action("take-descriptor", func(*Call) error {
	_, _, flags, _, err := unix.Recvmsg(0, []byte{0}, make([]byte, unix.CmsgSpace(4)), 0)
	if err == nil && flags&unix.MSG_CTRUNC != 0 {
		return errors.New("the descriptor was dropped")
	}
	return err
})

func plainFile(path string) (any, error) { return path, os.WriteFile(path, []byte(contents), 0o666) }

func mapping(protection, flags int) func(fd, _ int) error {
	return func(fd, _ int) error {
		memory, err := unix.Mmap(fd, 0, heldSize, protection, flags)
		if err != nil {
			return err
		}
		return unix.Munmap(memory)
	}
}

// throughPipe provides a pipe with a byte in it.
func throughPipe(use func(fd int, pipe [2]int) error) func(fd, _ int) error {
	return func(fd, _ int) error {
		var pipe [2]int
		if err := unix.Pipe(pipe[:]); err != nil {
			return err
		}
		return errors.Join(errorOf(unix.Write(pipe[1], []byte{0})), use(fd, pipe), unix.Close(pipe[0]), unix.Close(pipe[1]))
	}
}

// The two files are one when the labels are equal, so the ranges must not overlap.
func copyRange(from, to int) error {
	offset := int64(heldSize / 2)
	return errorOf(unix.CopyFileRange(from, new(int64), to, &offset, 1, 0))
}

func cloneRange(from, to int) error {
	return unix.IoctlFileCloneRange(to, &unix.FileCloneRange{
		Src_fd: int64(from), Src_length: heldSize / 2, Dest_offset: heldSize / 2,
	})
}

const (
	aioRead, aioWrite     = 0, 1
	uringRead, uringWrite = 22, 23
	uringPolled           = 2 // IORING_SETUP_SQPOLL
)

// transferred is the byte that the kernel reads or writes asynchronously.
var transferred byte

func errorOfResult(result int64) error {
	if result < 0 {
		return unix.Errno(-result)
	}
	return nil
}

func aioTransfer(fd int, operation uint16) (err error) {
	var context int
	if _, err := rawCall(unix.SYS_IO_SETUP, 1, unsafe.Pointer(&context)); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, errorOf(rawCall(unix.SYS_IO_DESTROY, context))) }()
	request := &struct {
		_            [2]uint64
		operation, _ uint16
		fd           uint32
		buffer       *byte
		length       uint64
		_            [3]uint64
	}{operation: operation, fd: uint32(fd), buffer: &transferred, length: 1}
	if _, err := rawCall(unix.SYS_IO_SUBMIT, context, 1, unsafe.Pointer(&request)); err != nil {
		return err
	}
	var event struct{ _, _, result, _ int64 }
	_, err = rawCall(unix.SYS_IO_GETEVENTS, context, 1, 1, unsafe.Pointer(&event))
	return errors.Join(err, errorOfResult(event.result))
}

// uringTransfer moves one byte on one of the ring's own threads.
func uringTransfer(fd int, operation byte, flags uint32) error {
	const (
		entriesOffset, forceAsync = 0x10000000, 0x10
		waitAndWake               = 0x3
	)
	params := struct {
		_, _, flags uint32
		_           [7]uint32
		submission  struct{ _, tail, _, _, _, _, _, _, _, _ uint32 }
		completion  struct{ _, tail, _, _, _, entries, _, _, _, _ uint32 }
	}{flags: flags}
	ring, err := rawCall(unix.SYS_IO_URING_SETUP, 1, unsafe.Pointer(&params))
	if err != nil {
		return err
	}
	defer unix.Close(ring)
	queues, queuesErr := unix.Mmap(ring, 0, 4096, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	entry, entryErr := unix.Mmap(ring, entriesOffset, 64, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err := errors.Join(queuesErr, entryErr); err != nil {
		return err
	}
	order := binary.NativeEndian
	entry[0], entry[1] = operation, forceAsync
	order.PutUint32(entry[4:], uint32(fd))
	order.PutUint64(entry[16:], uint64(uintptr(unsafe.Pointer(&transferred))))
	order.PutUint32(entry[24:], 1)
	order.PutUint32(queues[params.submission.tail:], 1)
	for order.Uint32(queues[params.completion.tail:]) == 0 {
		if _, err := rawCall(unix.SYS_IO_URING_ENTER, ring, 1, 1, waitAndWake); err != nil && !errors.Is(err, unix.EINTR) {
			return err
		}
	}
	result := int32(order.Uint32(queues[params.completion.entries+8:]))
	return errors.Join(errorOfResult(int64(result)), unix.Munmap(queues), unix.Munmap(entry))
}
