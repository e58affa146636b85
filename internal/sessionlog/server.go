// Package sessionlog keeps what classified processes send to /dev/log, in files
// of their classification. The system log is unclassified, so it cannot.
package sessionlog

import (
	"bufio"
	"bytes"
	"context"
	"net"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"macagent/internal/labels"
	"macagent/internal/maps"
)

const (
	// SocketPath is a stream socket, since the kernel records the label of whoever
	// connects. syslog(3) and logger try a stream when a datagram is refused.
	SocketPath = "/run/macagent/log"
	// Dir holds the files.
	Dir = "/var/log/macagent-sessions"

	maxLine              = 8 << 10
	connectionsPerSource = 128
	maxSources           = 512
	acceptRetry          = 100 * time.Millisecond
)

// Server receives and stores the lines.
type Server struct {
	Maps *maps.Maps
	High labels.Integrity
	Log  logrus.FieldLogger
	// Forward, if set, is given each line as well.
	Forward func(sender maps.Caller, line string)

	mutex sync.Mutex
	files map[source]*file
}

// source is whose lines share a file and its limits, so that a flood pushes out
// nobody else's.
type source struct {
	loginUID uint32
	class    labels.Classification
}

// Serve runs until ctx ends.
func (s *Server) Serve(ctx context.Context, listener *net.UnixListener) {
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var readers sync.WaitGroup
	defer readers.Wait()
	for ctx.Err() == nil {
		conn, err := listener.AcceptUnix()
		if err != nil {
			time.Sleep(acceptRetry)
			continue
		}
		sender, f := s.admit(conn)
		if f == nil {
			_ = conn.Close()
			continue
		}
		readers.Go(func() {
			defer s.release(f)
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
			if sender.Classification != (labels.Classification{}) {
				s.receive(ctx, conn, sender, f)
			} else if err := relay(conn); err != nil && ctx.Err() == nil {
				s.Log.WithError(err).Warn("cannot pass a login program's lines to the system log")
			}
		})
	}
}

// admit returns no file for a sender past the limits, or for an unclassified one
// other than the system subject.
func (s *Server) admit(conn *net.UnixConn) (sender maps.Caller, _ *file) {
	err := withFD(conn, func(fd int) (err error) {
		sender, err = s.Maps.Peer(fd)
		return err
	})
	if err != nil || sender.Classification == (labels.Classification{}) && !sender.System {
		return sender, nil
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.files == nil {
		s.files = map[source]*file{}
	}
	for from, f := range s.files {
		if f.connections == 0 && time.Since(f.released) > burst {
			delete(s.files, from)
		}
	}
	from := source{sender.LoginUID, sender.Classification}
	if s.files[from] == nil && len(s.files) < maxSources {
		s.files[from] = &file{name: from.fileName(), label: labels.Label{Classification: from.class, Integrity: s.High}}
	}
	f := s.files[from]
	if f == nil || f.connections == connectionsPerSource {
		return sender, nil
	}
	f.connections++
	return sender, f
}

func (s *Server) release(f *file) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	f.connections, f.released = f.connections-1, time.Now()
}

func (s *Server) receive(ctx context.Context, conn net.Conn, sender maps.Caller, f *file) {
	lines := bufio.NewScanner(conn)
	lines.Split(splitLines)
	for lines.Scan() {
		if len(lines.Bytes()) == 0 {
			continue
		}
		line := withoutHeader(lines.Text())
		// The agent's own log is unclassified, so it is told nothing of the line.
		if err := f.add(ctx, s.Maps, format(time.Now(), sender, line)); err != nil && ctx.Err() == nil {
			s.Log.WithError(err).Warnf("cannot keep lines in %s", f.name)
			return
		}
		if s.Forward != nil {
			s.Forward(sender, line)
		}
	}
}

// splitLines ends a line where syslog(3) does, where logger does, or at the limit.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, _ error) {
	head := data[:min(len(data), maxLine)]
	if end := bytes.IndexAny(head, "\x00\n"); end >= 0 {
		return end + 1, data[:end], nil
	}
	if len(head) == maxLine || atEOF && len(head) > 0 {
		return len(head), head, nil
	}
	return 0, nil, nil
}
