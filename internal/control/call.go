package control

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// Call is one request being served. It is not for concurrent use.
type Call struct {
	// Files are the descriptors that came with the request. The server closes
	// them when the handler returns.
	Files []int

	header header
	conn   *net.UnixConn
	in     *bufio.Reader
	out    *bufio.Writer
	limits Limits
}

// Args decodes the request's arguments into v.
func (c *Call) Args(v any) error {
	if len(c.header.Args) == 0 {
		return nil
	}
	if err := json.Unmarshal(c.header.Args, v); err != nil {
		return fmt.Errorf("bad arguments for %s: %w", c.header.Op, err)
	}
	return nil
}

// Send queues an item for the client. It fails once the client has gone or has
// stopped reading.
func (c *Call) Send(item any) error { return c.write(reply[any]{Item: item}) }

// Flush delivers the queued items now rather than when there are enough.
func (c *Call) Flush() error {
	if err := c.conn.SetWriteDeadline(c.limits.writeDeadline()); err != nil {
		return err
	}
	return c.out.Flush()
}

// ReadInput returns the input of the request, which may take up to limit bytes.
// A handler authorises the caller first.
func ReadInput[T any](c *Call, limit int64) ([]T, error) {
	var list []T
	for in := (&io.LimitedReader{R: c.in, N: limit}); ; {
		if err := c.conn.SetReadDeadline(time.Now().Add(c.limits.ReadTimeout)); err != nil {
			return nil, err
		}
		var v T
		switch err := decode(in, &v, maxRequest); {
		case errors.Is(err, errEndOfInput):
			return list, nil
		case err != nil && in.N == 0:
			return nil, fmt.Errorf("the request is over the limit of %d bytes", limit)
		case err != nil:
			return nil, fmt.Errorf("read the request: %w", err)
		}
		list = append(list, v)
	}
}

func (c *Call) write(r reply[any]) error {
	message, err := encode(r, maxReply)
	if err != nil {
		return err
	}
	if len(message) > c.out.Available() {
		if err := c.Flush(); err != nil {
			return err
		}
	}
	_, err = c.out.Write(message)
	return err
}

// readHeader receives the descriptors, which come with the first byte, and
// then the header.
func (c *Call) readHeader() error {
	if err := c.conn.SetReadDeadline(time.Now().Add(c.limits.ReadTimeout)); err != nil {
		return err
	}
	first, oob := make([]byte, 1), make([]byte, unix.CmsgSpace(MaxFiles*4))
	n, oobSize, flags, _, err := c.conn.ReadMsgUnix(first, oob)
	if err != nil {
		return err
	}
	messages, err := unix.ParseSocketControlMessage(oob[:oobSize])
	if err != nil {
		return err
	}
	for _, message := range messages {
		if files, err := unix.ParseUnixRights(&message); err == nil {
			c.Files = append(c.Files, files...)
		}
	}
	if flags&unix.MSG_CTRUNC != 0 {
		return fmt.Errorf("not every descriptor arrived; the limit is %d", MaxFiles)
	}
	c.in = bufio.NewReader(io.MultiReader(bytes.NewReader(first[:n]), c.conn))
	if err := decode(c.in, &c.header, maxRequest); err != nil {
		return err
	}
	if c.header.Version != Version {
		return fmt.Errorf("it is in protocol version %d and the agent speaks %d; restart the agent after an upgrade", c.header.Version, Version)
	}
	return nil
}

// finish tells the client the outcome, if it still listens, and hangs up.
func (c *Call) finish(outcome error) {
	last := reply[any]{Done: true}
	if outcome != nil {
		last.Error = outcome.Error()
	}
	if c.write(last) == nil {
		_ = c.Flush()
	}
	_ = c.conn.Close()
	for _, fd := range c.Files {
		_ = unix.Close(fd)
	}
}
