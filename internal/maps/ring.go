package maps

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Ring reads a ring buffer that the programs write to. Unlike the reader of
// cilium/ebpf it leaves each record in place until told otherwise, so that one
// which has been read but not yet stored survives a kill of the agent.
//
// Offsets count bytes since the buffer was made. A Ring is for one goroutine.
type Ring struct {
	id                 uint64
	file               *os.File
	consumer, producer []byte // each starts with that side's offset
	data               []byte // mapped twice in a row, so no record wraps
}

// OpenRing maps the ring buffer of events into memory.
func (m *Maps) OpenRing() (*Ring, error) { return m.openRing(bpfMapEvents) }

func (m *Maps) openRing(name string) (*Ring, error) {
	buffer := m.byName[name]
	info, err := buffer.Info()
	if err != nil {
		return nil, err
	}
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		return nil, err
	}
	mapID, _ := info.ID() // every supported kernel has one
	id := fnv.New64a()
	_, _ = fmt.Fprintln(id, string(boot), mapID)

	fd, err := unix.FcntlInt(uintptr(buffer.FD()), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	err = unix.SetNonblock(fd, true) // which makes Go's poller take it
	r, page := &Ring{id: id.Sum64(), file: os.NewFile(uintptr(fd), name)}, os.Getpagesize()
	if err == nil {
		r.consumer, err = unix.Mmap(fd, 0, page, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err == nil {
		r.producer, err = unix.Mmap(fd, int64(page), page+2*int(info.MaxEntries), unix.PROT_READ, unix.MAP_SHARED)
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	r.data = r.producer[page:]
	return r, nil
}

// ID tells this buffer from those of other boots and other loads.
func (r *Ring) ID() uint64 { return r.id }

func offsetIn(page []byte) *atomic.Uint64 { return (*atomic.Uint64)(unsafe.Pointer(&page[0])) }

// Bounds returns the offsets of the first record and of the end of the last.
func (r *Ring) Bounds() (start, end uint64) {
	return offsetIn(r.consumer).Load(), offsetIn(r.producer).Load()
}

// At returns the record at an offset within the bounds, valid until it is
// released, and the offset of the next. If the record is still being written,
// next is offset. The programs never discard one.
func (r *Ring) At(offset uint64) (record []byte, next uint64) {
	at := offset % uint64(len(r.data)/2)
	length := uint64((*atomic.Uint32)(unsafe.Pointer(&r.data[at])).Load())
	if length&unix.BPF_RINGBUF_BUSY_BIT != 0 {
		return nil, offset
	}
	length &^= unix.BPF_RINGBUF_DISCARD_BIT
	const alignment = 8
	size := unix.BPF_RINGBUF_HDR_SZ + (length+alignment-1)&^(alignment-1)
	return r.data[at+unix.BPF_RINGBUF_HDR_SZ:][:length], offset + size
}

// Release gives the space before offset back to the programs.
func (r *Ring) Release(offset uint64) { offsetIn(r.consumer).Store(offset) }

// Wait returns when there is a record, at the deadline, or when ctx ends.
func (r *Ring) Wait(ctx context.Context, deadline time.Time) error {
	raw, err := r.file.SyscallConn()
	if err != nil {
		return err
	}
	if err := r.file.SetReadDeadline(deadline); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = r.file.SetReadDeadline(time.Now()) })()
	err = raw.Read(func(uintptr) bool {
		start, end := r.Bounds()
		return start != end
	})
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

// Flush is [FlushEvents].
func (*Ring) Flush() error { return FlushEvents() }

// FlushEvents has the programs put into the ring what they have folded or
// dropped since the last time. It is no error if they are unloaded.
func FlushEvents() error {
	if err := call(bpfCallCALL_FLUSH_EVENTS, 0); err != nil && !errors.Is(err, ErrNotLoaded) {
		return fmt.Errorf("ask the kernel for its counts: %w", err)
	}
	return nil
}

// Close unmaps the buffer. What was not released stays in it.
func (r *Ring) Close() error {
	err := r.file.Close()
	for _, memory := range [][]byte{r.consumer, r.producer} {
		if memory != nil {
			err = errors.Join(err, unix.Munmap(memory))
		}
	}
	return err
}
