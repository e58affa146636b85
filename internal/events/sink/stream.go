package sink

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"macagent/internal/events/format"
)

const (
	// A connection is settled once it has carried this much or been open this long.
	settleBytes = 4 << 20
	settleAfter = 10 * time.Second

	writeChunk  = 64 << 10
	dialTimeout = 30 * time.Second
	// stallTimeout is how long a receiver may take over a write or over closing.
	stallTimeout = 2 * time.Minute
)

var errHungUp = errors.New("the receiver closed the connection")

// streamSink sends messages over TCP (RFC 6587) or TLS (RFC 5425).
//
// Syslog has no acknowledgements, but a receiver that answers our end of stream
// with its own has read everything before it. So the sink settles a connection
// by closing it in that way, and until then holds what it sent, to repeat it on
// the next one.
type streamSink struct {
	config Config
	format format.Syslog

	frames, message, lines []byte
}

func (s *streamSink) deliver(ctx context.Context, f *feed) error {
	for {
		// An idle sink keeps no connection.
		for len(f.bookmark.Held()) == 0 {
			_, more, err := s.hold(f)
			if err != nil {
				return err
			}
			if more != nil {
				select {
				case <-more:
				case <-f.closing:
				}
			}
		}
		if err := s.send(ctx, f); err != nil {
			return err
		}
		f.confirm()
	}
}

// hold frames the next batch and adds it to the bookmark.
func (s *streamSink) hold(f *feed) (frames []byte, more <-chan struct{}, err error) {
	events, more, err := f.poll()
	if err != nil || more != nil {
		return nil, more, err
	}
	s.frames = s.frames[:0]
	for i := range events {
		s.message = s.format.Append(f.render, s.message[:0], &events[i])
		s.frames = append(strconv.AppendInt(s.frames, int64(len(s.message)), 10), ' ')
		s.frames = append(s.frames, s.message...)
	}
	f.saved(f.bookmark.Hold(s.frames, f.reader.Position()))
	f.countLoss(events)
	return s.frames, nil, nil
}

// send carries what is held, and what comes meanwhile, over one connection.
func (s *streamSink) send(ctx context.Context, f *feed) error {
	conn, err := s.dial(ctx)
	if err != nil {
		return err
	}
	defer conn.tcp.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.tcp.Close() })()

	if err := conn.write(s.reframe(f.bookmark.Held())); err != nil {
		return err
	}
	due := time.After(settleAfter)
	for len(f.bookmark.Held()) < settleBytes {
		frames, more, err := s.hold(f)
		switch {
		case errors.Is(err, errDrained):
			return conn.settle()
		case err != nil:
			return err
		case more == nil:
			if err := conn.write(s.reframe(frames)); err != nil {
				return err
			}
			continue
		}
		select {
		case <-more:
		case <-f.closing:
		case <-due:
			return conn.settle()
		case err := <-conn.ended:
			return cmp.Or(err, errHungUp)
		}
	}
	return conn.settle()
}

func (*streamSink) Close() error { return nil }

// stream is a connection to a receiver.
type stream struct {
	out interface {
		net.Conn
		CloseWrite() error
	}
	tcp *net.TCPConn
	// ended gets nil when the receiver closes in good order, or else the error.
	ended chan error
}

func (s *streamSink) dial(ctx context.Context) (*stream, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	scheme, address, err := s.config.endpoint()
	if err != nil {
		return nil, err
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	tcp, _ := conn.(*net.TCPConn) // always, for "tcp"
	c := &stream{out: tcp, tcp: tcp, ended: make(chan error, 1)}
	if scheme == "tls" {
		config, err := s.config.tlsConfig()
		if err == nil {
			client := tls.Client(tcp, config)
			c.out, err = client, client.HandshakeContext(ctx)
		}
		if err != nil {
			_ = tcp.Close() // nothing was sent
			return nil, err
		}
	}
	go func() {
		_, err := io.Copy(io.Discard, c.out)
		c.ended <- err
	}()
	return c, nil
}

// write fails only if the receiver stalls, however slow the link.
func (c *stream) write(frames []byte) error {
	for chunk := range slices.Chunk(frames, writeChunk) {
		if err := c.out.SetWriteDeadline(time.Now().Add(stallTimeout)); err != nil {
			return err
		}
		if _, err := c.out.Write(chunk); err != nil {
			return err
		}
	}
	return nil
}

// settle ends the stream and returns nil if the receiver has it all.
func (c *stream) settle() error {
	select {
	case err := <-c.ended:
		return cmp.Or(err, errHungUp)
	default:
	}
	if err := c.out.CloseWrite(); err != nil {
		return err
	}
	for before, closed := math.MaxInt, false; ; {
		select {
		case err := <-c.ended:
			if closed = true; err != nil {
				return err
			}
		case <-time.After(stallTimeout):
			// Some receivers never close. Their host's word has to do, or the
			// sink would repeat the same events for ever.
		}
		// One that has closed may have done so of its own accord, with data on its way.
		left, err := c.unacknowledged()
		if err != nil || left == 0 {
			return err
		}
		if closed || left >= before {
			return fmt.Errorf("the receiver left %d bytes unacknowledged", left)
		}
		before = left
	}
}

func (c *stream) unacknowledged() (bytes int, err error) {
	raw, err := c.tcp.SyscallConn()
	if err != nil {
		return 0, err
	}
	var ioctlErr error
	err = raw.Control(func(fd uintptr) { bytes, ioctlErr = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) })
	return bytes, cmp.Or(err, ioctlErr)
}

// tlsConfig reads the certificate files, anew for each connection so that
// renewing them needs no restart.
func (s Config) tlsConfig() (*tls.Config, error) {
	_, address, err := s.endpoint()
	if err != nil {
		return nil, err
	}
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: cmp.Or(s.ServerName, host)}
	if s.CAFile != "" {
		pem, err := os.ReadFile(s.CAFile)
		if err != nil {
			return nil, fmt.Errorf("ca_file: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("ca_file: %s holds no PEM certificate", s.CAFile)
		}
	}
	if s.CertFile != "" {
		pair, err := tls.LoadX509KeyPair(s.CertFile, s.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("cert_file %s and key_file %s: %w", s.CertFile, s.KeyFile, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
