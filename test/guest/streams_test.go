//go:build guest

package guest

import (
	"bufio"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
)

// echoSession starts a classified shell on the streams given and returns a function that
// checks a round trip through a child of that shell.
func echoSession(t *testing.T, subject Subject, stdin, stdout, send, receive *os.File) (roundTrip func()) {
	t.Helper()
	cmd := subject.Cmd("sh", "-c", `while read -r line; do /bin/echo "got $line"; done`)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, stdout
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Wait() // Killed when the test ended.
		for _, file := range []*os.File{stdin, stdout, send, receive} {
			file.Close()
		}
	})
	replies := make(chan string, 16)
	go func() {
		for lines := bufio.NewScanner(receive); lines.Scan(); {
			// A terminal also echoes what it is sent.
			if line := strings.TrimSpace(lines.Text()); line != "ping" {
				replies <- line
			}
		}
	}()
	return func() {
		t.Helper()
		_, err := send.WriteString("ping\n")
		must(t, err)
		select {
		case reply := <-replies:
			if reply != "got ping" {
				t.Fatalf("the session said %q", reply)
			}
		case <-time.After(patience):
			t.Fatal("the session did not answer")
		}
	}
}

func TestPipesAndSocketsAreHandedOver(t *testing.T) {
	host := enforcingHost(t)
	stdin, send, err := os.Pipe()
	must(t, err)
	receive, stdout, err := os.Pipe()
	must(t, err)
	echoSession(t, host.As("2:0:0x1"), stdin, stdout, send, receive)()

	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	ours, theirs := os.NewFile(uintptr(pair[0]), "ours"), os.NewFile(uintptr(pair[1]), "theirs")
	echoSession(t, host.As("2:0:0x1"), theirs, theirs, ours, ours)()

	// Holding the same streams is not enough: they were handed to those sessions alone.
	host.As("2:0:0x1").With(stdout).Do(writeInherited).Denied("level")
	host.As("2:0:0x1").With(theirs).Do(writeInherited).Denied("level")
}

func TestATerminalIsHandedToOneSessionOnly(t *testing.T) {
	host := enforcingHost(t)
	master, terminal, err := pty.Open()
	must(t, err)
	must(t, os.Chmod(terminal.Name(), 0o666))
	roundTrip := echoSession(t, host.As("2:0:0x1"), terminal, terminal, master, master)
	roundTrip()

	host.As("2:0:0x1").Write(terminal.Name()).Denied("level")
	host.As("3:0:0x3").Write(terminal.Name()).Denied("level")
	roundTrip()
}

func TestASessionCanReopenItsTerminal(t *testing.T) {
	host := enforcingHost(t)
	master, terminal, err := pty.Open()
	must(t, err)
	defer master.Close()
	cmd := host.As("2:0:0x1").Cmd("sh", "-ec", `stty -onlcr; echo one >/dev/tty; echo two >/dev/stderr`)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = terminal, terminal, terminal
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	runErr := cmd.Run()
	must(t, terminal.Close())

	var output strings.Builder
	_, _ = bufio.NewReader(master).WriteTo(&output) // Ends with EIO once the terminal is closed.
	if runErr != nil || output.String() != "one\ntwo\n" {
		t.Fatalf("the session printed %q and ended with %v", output.String(), runErr)
	}
}

func TestAnInheritedFileIsCheckedLikeAnyOther(t *testing.T) {
	host := enforcingHost(t)
	secret, low := host.File("2"), host.WriteFile(host.Path("low"), "")

	event := host.Shell(`macagent exec --label 2 -- cat "$1" >"$2"`, secret, low).Denied("level")
	if event.File.Path != low || event.Macagent.Access != "write" {
		t.Errorf("want a write to %s in %s", low, event.Line)
	}
	host.System().Read(low).Prints("")
	host.Shell(`macagent exec --label 0 -- echo public >"$1"; cat "$1"`, low).Prints("public\n")
}

func TestASessionCannotHandOverAStreamWithoutSetmac(t *testing.T) {
	host := enforcingHost(t)
	receive, stdout, err := os.Pipe()
	must(t, err)
	defer receive.Close()
	defer stdout.Close()

	host.As("2").With(stdout).Shell(`exec /bin/echo leak >&3`).Denied("level")
	host.As("0").With(stdout).Shell(`exec /bin/echo public >&3`).Succeeds()
}
