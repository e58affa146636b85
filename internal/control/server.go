package control

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"time"

	"github.com/sirupsen/logrus"
)

const (
	acceptRetry = 100 * time.Millisecond
	// shutdownGrace bounds the wait for a handler that is stuck in a system
	// call, on a dead network filesystem for instance.
	shutdownGrace = 10 * time.Second
)

// Handler serves one operation for a peer. Its error is shown to the client.
type Handler[Peer any] func(ctx context.Context, peer Peer, call *Call) error

// Server serves requests from peers that its owner identifies.
type Server[Peer any] struct {
	// Identify says who is at the other end of a connection, before anything
	// is read from it, and which limits apply.
	Identify func(connFD int) (Peer, Limits, error)
	Handlers map[string]Handler[Peer]
	Log      logrus.FieldLogger

	open quota
}

// Listen creates a socket that every user may connect to, in place of one that
// an earlier agent left. The caller must have made sure that it is the only agent.
func Listen(path string) (*net.UnixListener, error) {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	if err != nil {
		return nil, err
	}
	if err := errors.Join(os.Chmod(dir, 0o755), os.Chmod(path, 0o666)); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// Serve answers requests until ctx ends, then closes the listener and lets the
// handlers finish.
func (s *Server[Peer]) Serve(ctx context.Context, listener net.Listener) error {
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var handlers sync.WaitGroup
	defer waitAtMost(&handlers, shutdownGrace)
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
			handlers.Go(func() { s.serve(ctx, conn.(*net.UnixConn)) })
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			s.Log.WithError(err).Warn("cannot accept a control connection")
			time.Sleep(acceptRetry)
		}
	}
}

func (s *Server[Peer]) serve(ctx context.Context, conn *net.UnixConn) {
	call := &Call{conn: conn, out: bufio.NewWriter(conn)}
	var peer Peer
	err := withFD(conn, func(fd int) (err error) {
		peer, call.limits, err = s.Identify(fd)
		return err
	})
	if err != nil {
		call.finish(fmt.Errorf("the agent cannot tell who is calling: %w", err))
		return
	}
	if err := s.open.take(call.limits); err != nil {
		call.finish(err)
		return
	}
	defer s.open.release(call.limits)
	call.finish(s.dispatch(ctx, peer, call))
}

func (s *Server[Peer]) dispatch(ctx context.Context, peer Peer, call *Call) (err error) {
	defer func() {
		if p := recover(); p != nil {
			s.Log.WithField("op", call.header.Op).Errorf("handler panicked: %v\n%s", p, debug.Stack())
			err = errors.New("internal error; see the agent's log")
		}
	}()
	// A client that is still sending must not hold up a shutdown.
	defer context.AfterFunc(ctx, func() { _ = call.conn.CloseRead() })()
	if err := call.readHeader(); err != nil {
		return fmt.Errorf("bad request: %w", err)
	}
	handler, found := s.Handlers[call.header.Op]
	if !found {
		return fmt.Errorf("the agent does not know the operation %.100q; restart it after an upgrade", call.header.Op)
	}
	return handler(ctx, peer, call)
}

func withFD(conn *net.UnixConn, use func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var useErr error
	if err := raw.Control(func(fd uintptr) { useErr = use(int(fd)) }); err != nil {
		return err
	}
	return useErr
}

func waitAtMost(group *sync.WaitGroup, limit time.Duration) {
	done := make(chan struct{})
	go func() {
		group.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(limit):
	}
}
