package network

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"macagent/internal/maps"
)

// patrol is how often interfaces are looked at unasked: nothing announces that a program was detached.
const patrol = 10 * time.Second

// listen opens a socket that hears of changes to interfaces, addresses and filters, here and in containers.
func listen() (*os.File, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err == nil {
		err = errors.Join(unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_LISTEN_ALL_NSID, 1), unix.Bind(fd, &unix.SockaddrNetlink{
			Groups: unix.RTMGRP_LINK | unix.RTMGRP_TC | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR,
		}))
		if err == nil {
			return os.NewFile(uintptr(fd), "rtnetlink"), nil
		}
		_ = unix.Close(fd)
	}
	return nil, fmt.Errorf("listen for changes to the network: %w", err)
}

func (m *Manager) markStale() {
	m.stale.Store(true)
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

// hearKernel does not read what changed. An overrun is news too.
func (m *Manager) hearKernel(ctx context.Context, news *os.File) {
	context.AfterFunc(ctx, func() { _ = news.Close() })
	for start := make([]byte, 1); ctx.Err() == nil; m.markStale() {
		if _, err := news.Read(start); err != nil && !errors.Is(err, unix.ENOBUFS) {
			pause(ctx, time.Second)
		}
	}
}

func (m *Manager) hearPrograms(ctx context.Context, bell *maps.Ring) {
	defer bell.Close()
	for ctx.Err() == nil {
		err := bell.Wait(ctx, time.Now().Add(patrol))
		start, end := bell.Bounds()
		bell.Release(end)
		if start != end || m.labelling.Load() {
			m.markStale()
		}
		if err != nil {
			pause(ctx, time.Second)
		} else {
			pause(ctx, 20*time.Millisecond) // any classified process can ring
		}
	}
}

// follow spends at most a fifth of its time looking, however often things change.
func (m *Manager) follow(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-m.wake:
			began := time.Now()
			m.catchUp()
			pause(ctx, min(4*time.Since(began), patrol))
		}
	}
}

func pause(ctx context.Context, length time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
}
