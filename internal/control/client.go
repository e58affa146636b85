package control

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net"

	"golang.org/x/sys/unix"
)

// ErrNoAgent means that nothing listens on the socket.
var ErrNoAgent = errors.New("the agent is not running")

// Request is one operation for the agent.
type Request struct {
	Socket string // SocketPath if empty
	Op     string
	Args   any
	Files  []int         // descriptors to pass; the caller keeps its own
	Input  iter.Seq[any] // what the handler reads with [ReadInput]
}

// Input makes a list into the input of a request.
func Input[T any](list []T) iter.Seq[any] {
	return func(yield func(any) bool) {
		for _, v := range list {
			if !yield(v) {
				return
			}
		}
	}
}

// Ask performs an operation that is answered with at most one item.
func Ask[Item any](ctx context.Context, r Request) (answer Item, err error) {
	err = Stream(ctx, r, func(item Item) error {
		answer = item
		return nil
	})
	return answer, err
}

// Stream performs an operation and calls each with the items as they arrive.
// It gives up when ctx ends, and wraps [ErrNoAgent] if nothing listens.
func Stream[Item any](ctx context.Context, r Request, each func(Item) error) error {
	path := cmp.Or(r.Socket, SocketPath)
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: path, Net: "unix"})
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ECONNREFUSED) {
		return fmt.Errorf("%w: nothing listens on %s", ErrNoAgent, path)
	} else if err != nil {
		return fmt.Errorf("reach the agent: %w", err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	// An agent that refuses a request hangs up early, having said why.
	if err := r.send(conn); err != nil && !errors.Is(err, unix.EPIPE) && !errors.Is(err, unix.ECONNRESET) {
		return fmt.Errorf("send the request: %w", cmp.Or(context.Cause(ctx), err))
	}
	for in := bufio.NewReader(conn); ; {
		var next reply[*Item]
		switch err := decode(in, &next, maxReply); {
		case err != nil:
			return fmt.Errorf("the agent did not finish its answer: %w", cmp.Or(context.Cause(ctx), err))
		case next.Error != "":
			return errors.New(next.Error)
		case next.Done:
			return nil
		case next.Item != nil:
			if err := each(*next.Item); err != nil {
				return err
			}
		}
	}
}

func (r Request) send(conn *net.UnixConn) error {
	args, err := json.Marshal(r.Args)
	if err != nil {
		return err
	}
	message, err := encode(header{Version, r.Op, args}, maxRequest)
	if err != nil {
		return err
	}
	var rights []byte
	if len(r.Files) > 0 {
		rights = unix.UnixRights(r.Files...)
	}
	sent, _, err := conn.WriteMsgUnix(message, rights, nil)
	if err != nil {
		return err
	}
	// A write error stays with the buffer, and Flush returns it.
	out := bufio.NewWriter(conn)
	_, _ = out.Write(message[sent:])
	if r.Input != nil {
		for v := range r.Input {
			if message, err = encode(v, maxRequest); err != nil {
				return err
			}
			_, _ = out.Write(message)
		}
		_, _ = out.Write(endOfInput)
	}
	return out.Flush()
}
