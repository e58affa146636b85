package control

import (
	"context"
	"errors"
	"io"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/sys/unix"
)

var roomy = Limits{ReadTimeout: time.Minute}

// serve runs a server whose only operation is "op", and returns a request for it.
func serve(t *testing.T, limits Limits, handle func(*Call) error) Request {
	t.Helper()
	socket := filepath.Join(t.TempDir(), "s")
	listener, err := Listen(socket)
	if err != nil {
		t.Fatal(err)
	}
	log := logrus.New()
	log.SetOutput(io.Discard)
	server := &Server[None]{
		Identify: func(int) (None, Limits, error) { return None{}, limits, nil },
		Handlers: map[string]Handler[None]{"op": func(_ context.Context, _ None, call *Call) error { return handle(call) }},
		Log:      log,
	}
	done := make(chan error)
	go func() { done <- server.Serve(t.Context(), listener) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return Request{Socket: socket, Op: "op"}
}

func wantError(t *testing.T, r Request, want string) {
	t.Helper()
	if _, err := Ask[None](t.Context(), r); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

// exchange sends raw bytes and returns the error that the server answers with.
func exchange(t *testing.T, r Request, raw []byte, hangUp bool) string {
	t.Helper()
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: r.Socket})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if _, _ = conn.Write(raw); hangUp {
		_ = conn.CloseWrite()
	}
	var answer reply[any]
	if err := decode(conn, &answer, maxReply); err != nil {
		t.Fatal(err)
	}
	return answer.Error
}

func TestNamesOfAnyBytesGoThereAndBack(t *testing.T) {
	r := serve(t, roomy, func(call *Call) error {
		var first Name
		argsErr := call.Args(&first)
		rest, err := ReadInput[Name](call, 1<<20)
		for _, name := range append([]Name{first}, rest...) {
			err = errors.Join(err, call.Send(name))
		}
		return errors.Join(argsErr, err)
	})
	want := []Name{Name(strings.Repeat("\xff", 128<<10)), "", "a\nb\x1b", "план"}
	r.Args, r.Input = want[0], Input(want[1:])
	var got []Name
	err := Stream(t.Context(), r, func(n Name) error { got = append(got, n); return nil })
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %.20q, %v", got, err)
	}
}

func TestDescriptorsArriveAndAreClosed(t *testing.T) {
	r := serve(t, roomy, func(call *Call) error {
		_, err := unix.Write(call.Files[0], []byte("hello"))
		return err
	})
	var pipe [2]int
	if err := unix.Pipe(pipe[:]); err != nil {
		t.Fatal(err)
	}
	r.Files = pipe[1:]
	if _, err := Ask[None](t.Context(), r); err != nil {
		t.Fatal(err)
	}
	r.Files = slices.Repeat(pipe[1:], MaxFiles+1)
	wantError(t, r, "the limit is 64")

	_ = unix.Close(pipe[1])
	var got []byte
	for buffer := make([]byte, 16); ; { // ends only if the server kept no copy
		n, err := unix.Read(pipe[0], buffer)
		if n == 0 {
			break
		} else if err == nil {
			got = append(got, buffer[:n]...)
		}
	}
	if string(got) != "hello" {
		t.Errorf("got %q", got)
	}
}

func TestBadRequestsAreAnswered(t *testing.T) {
	r := serve(t, roomy, func(call *Call) error {
		_, err := ReadInput[Name](call, 100)
		return err
	})
	future, _ := encode(header{Version: Version + 1, Op: "op"}, maxRequest)
	whole, _ := encode(header{Version: Version, Op: "op"}, maxRequest)
	for raw, want := range map[string]string{
		string(future):       "protocol version 2",
		"GET / HTTP/1.1\r\n": "over the limit",
		"\x00\x00\x00\x02{[": "bad request",
		string(whole):        "read the request: EOF", // the input was never ended
	} {
		if got := exchange(t, r, []byte(raw), true); !strings.Contains(got, want) {
			t.Errorf("%q: got %q, want %q", raw, got, want)
		}
	}
	r.Input = Input(slices.Repeat([]Name{"name"}, 1e5))
	wantError(t, r, "over the limit of 100 bytes")
	r.Op = "other"
	wantError(t, r, `does not know the operation "other"`)
}

func TestSilentClientIsDropped(t *testing.T) {
	r := serve(t, Limits{ReadTimeout: time.Millisecond}, func(*Call) error { return nil })
	if got := exchange(t, r, nil, false); !strings.Contains(got, "timeout") {
		t.Errorf("got %q", got)
	}
}

func TestClientThatDoesNotReadIsDropped(t *testing.T) {
	failed := make(chan error, 1)
	r := serve(t, Limits{ReadTimeout: time.Minute, WriteTimeout: 200 * time.Millisecond}, func(call *Call) (err error) {
		for err == nil {
			err = call.Send("more")
		}
		failed <- err
		return err
	})
	err := Stream(t.Context(), r, func(string) error { return <-failed })
	if timeout, ok := errors.AsType[net.Error](err); !ok || !timeout.Timeout() {
		t.Errorf("got %v", err)
	}
}

func TestFullPoolRefusesAtOnce(t *testing.T) {
	limits, release := roomy, make(chan None)
	limits.Pools = []Pool{{"testers", 1}}
	r := serve(t, limits, func(call *Call) error {
		err := errors.Join(call.Send(1), call.Flush())
		<-release
		return err
	})
	err := Stream(t.Context(), r, func(int) error {
		wantError(t, r, "at most 1 requests at once for testers")
		close(release)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	// The place is given back just after the outcome is sent.
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
		if _, err = Ask[int](t.Context(), r); err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("after the first request had ended: %v", err)
		}
	}
}

func TestPanicEndsOnlyItsRequest(t *testing.T) {
	r := serve(t, roomy, func(*Call) error { panic("bug") })
	wantError(t, r, "internal error")
	wantError(t, r, "internal error")
}

func TestNoAgent(t *testing.T) {
	if _, err := Ask[None](t.Context(), Request{Socket: filepath.Join(t.TempDir(), "s")}); !errors.Is(err, ErrNoAgent) {
		t.Errorf("got %v", err)
	}
}

func TestNamesAreShownSafely(t *testing.T) {
	for name, want := range map[Name]string{
		"/srv/план 1.txt": "/srv/план 1.txt", "a\tb\n": `"a\tb\n"`, "\x1b[2J": `"\x1b[2J"`,
		"я\xff": `"я\xff"`, "a\u202eb": `"a\u202eb"`, `"a"`: `"\"a\""`, "": `""`,
	} {
		if got := name.String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
