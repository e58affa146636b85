package maps

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
)

// ErrNotLoaded means that no program answered a call.
var ErrNotLoaded = errors.New("the hooks are not loaded")

const callDone = unix.Errno(bpfCallCALL_DONE)

func call(op bpfCall, value uintptr) error {
	_, _, errno := unix.RawSyscall(unix.SYS_PRCTL, uintptr(bpfCallCALL_MAGIC), uintptr(op), value)
	switch errno { //nolint:exhaustive // any other errno is the programs' refusal
	case callDone:
		return nil
	case 0, unix.EINVAL:
		return ErrNotLoaded
	}
	return errno
}

// Ping returns nil if the programs are attached and run, else ErrNotLoaded.
func Ping() error { return call(bpfCallCALL_PING, 0) }

// LabelNextExec gives the calling thread, and the children it forks, the
// subject in word at their next execve. It fails with unix.EPERM without
// setmac, and with ErrNotLoaded.
func LabelNextExec(word uint32) error { return call(bpfCallCALL_LABEL_NEXT_EXEC, uintptr(word)) }

// BecomeAgent exempts every thread of this process from the checks and lets it
// use Inspect. A program that the process runs is the system subject again.
func (m *Maps) BecomeAgent() error {
	var random [8]byte
	_, _ = rand.Read(random[:]) // never fails
	nonce := binary.NativeEndian.Uint64(random[:]) | 1
	atomic.StoreUint64(&m.shared.Settings.AgentNonce, nonce)
	defer atomic.StoreUint64(&m.shared.Settings.AgentNonce, 0)

	misses := &m.shared.Counters.AgentMisses
	return whileShortOfMemory(func() error {
		before := atomic.LoadUint64(misses)
		// Threads to come inherit the exemption.
		_, _, errno := syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_GET_KEEPCAPS, uintptr(bpfCallCALL_MAGIC), uintptr(nonce))
		if errno != 0 {
			return errno
		}
		if atomic.LoadUint64(misses) != before {
			return unix.ENOMEM
		}
		return nil
	})
}

// Live returns nil only if the hooks run and the kernel obeys them: it has
// them refuse to connect, and to open and to read a scratch file of the agent's own.
func (m *Maps) Live() error {
	if err := Ping(); err != nil {
		return err
	}
	if err := networkLive(); err != nil {
		return err
	}
	fd, err := unix.MemfdCreate("macagent-probe", unix.MFD_CLOEXEC)
	if err != nil {
		return fmt.Errorf("create a file to test the hooks with: %w", err)
	}
	defer unix.Close(fd)
	scratch, err := m.Inspect(fd)
	if err != nil {
		return err
	}

	m.probeMu.Lock()
	defer m.probeMu.Unlock()
	settings := &m.shared.Settings
	atomic.StoreUint64(&settings.Probe, scratch.inode)
	atomic.OrUint32(&settings.LabelsDiffer, differProbe)
	defer atomic.AndUint32(&settings.LabelsDiffer, ^differProbe)
	defer atomic.StoreUint64(&settings.Probe, 0)

	if _, err := unix.Read(fd, make([]byte, 1)); !errors.Is(err, callDone) {
		return errors.New("the file_permission hook did not refuse a test read")
	}
	again, err := unix.Open(fmt.Sprintf("/proc/self/fd/%d", fd), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err == nil {
		return errors.Join(errors.New("the file_open hook did not refuse a test open"), unix.Close(again))
	}
	if !errors.Is(err, callDone) {
		return fmt.Errorf("open a file through /proc to test the hooks: %w", err)
	}
	return nil
}

// Caller is a process as the kernel saw it when it connected to the agent.
type Caller struct {
	// Subject has only the privileges that counted at that moment.
	labels.Subject
	// System is set for the system subject, as opposed to an explicit label.
	System             bool
	PID, UID, LoginUID uint32
	CgroupID           uint64
}

// Peer returns who made the connection that the agent accepted as connFD.
func (m *Maps) Peer(connFD int) (Caller, error) {
	var caller bpfCaller
	if err := m.byName[bpfMapCallers].Lookup(int32(connFD), &caller); err != nil {
		return Caller{}, fmt.Errorf("the kernel has no label for this connection: %w", err)
	}
	return Caller{
		Subject:  m.DecodeSubject(caller.Subject),
		System:   caller.Subject&uint32(bpfPrivilegePRIV_SYSTEM) != 0,
		PID:      caller.Pid,
		UID:      caller.Uid,
		LoginUID: caller.Loginuid,
		CgroupID: caller.Cgroup,
	}, nil
}
