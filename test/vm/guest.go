package vm

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const exitMarker = "macagent-guest-exit "

var kernelFault = regexp.MustCompile(`Kernel panic|Oops|BUG:|WARNING: CPU|Call [Tt]race:`)

// ExitError reports that the guest ran soundly and its script failed.
type ExitError struct{ Status int }

func (e ExitError) Error() string { return fmt.Sprintf("guest script exited with status %d", e.Status) }

// Guest is a running machine. End it with Wait or PowerCut. It is not safe for concurrent use.
type Guest struct {
	config Config
	dir    string
	ctx    context.Context
	cancel context.CancelFunc
	qemu   *exec.Cmd
	stderr strings.Builder
	input  io.Writer
	lines  *bufio.Reader
	output strings.Builder
	exit   *ExitError
	ended  bool
}

func prepare(ctx context.Context, config Config) (*Guest, error) {
	config.Kernel = cmp.Or(config.Kernel, Selected())
	config.Timeout = cmp.Or(config.Timeout, 20*time.Minute)
	if os.Getenv("MACAGENT_KVM") == "1" && !config.ICount && config.Kernel.Arch() == runtime.GOARCH {
		config.KVM = true
	}
	kernel, userland, err := config.Kernel.Fetch()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "macagent-guest-")
	if err != nil {
		return nil, err
	}
	err = config.writeInitramfs(dir, filepath.Join(userland, "base.cpio"), filepath.Join(kernel, "modules.cpio"))
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	g := &Guest{config: config, dir: dir}
	g.ctx, g.cancel = context.WithTimeout(ctx, config.Timeout)
	args := config.qemu(kernel, userland, dir)
	g.qemu = exec.CommandContext(g.ctx, args[0], args[1:]...)
	g.qemu.Stderr = &g.stderr
	g.qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return g, nil
}

// Boot starts a guest and returns at once. Cancelling ctx kills it.
func Boot(ctx context.Context, config Config) (*Guest, error) {
	g, err := prepare(ctx, config)
	if err != nil {
		return nil, err
	}
	if config.Plug != nil {
		defer config.Plug.socket.Close()
		g.qemu.ExtraFiles = []*os.File{config.Plug.socket}
	}
	input, inputErr := g.qemu.StdinPipe()
	output, outputErr := g.qemu.StdoutPipe()
	if err := errors.Join(inputErr, outputErr, g.qemu.Start()); err != nil {
		g.cancel()
		return nil, errors.Join(fmt.Errorf("start QEMU: %w", err), os.RemoveAll(g.dir))
	}
	g.input, g.lines = input, bufio.NewReader(output)
	return g, nil
}

// Run boots a guest, waits for it, and returns what its script printed.
func Run(ctx context.Context, config Config) (string, error) {
	g, err := Boot(ctx, config)
	if err != nil {
		return "", err
	}
	err = g.Wait()
	return g.Output(), err
}

// Interact boots a guest with its script on this process's terminal.
func Interact(ctx context.Context, config Config) error {
	config.Cmdline += " MACAGENT_INTERACTIVE=1"
	g, err := prepare(ctx, config)
	if err != nil {
		return err
	}
	g.qemu.Stdin, g.qemu.Stdout = os.Stdin, os.Stdout
	return g.end(g.qemu.Run())
}

// Next returns the script's next whole line, or false once the guest has stopped. Lines wait
// until they are read: a guest whose output nobody reads stalls after about 64 KB.
func (g *Guest) Next() (string, bool) {
	line, err := g.lines.ReadString('\n')
	if err != nil {
		return "", false
	}
	if before, after, found := strings.Cut(line, exitMarker); found {
		if status, err := strconv.Atoi(strings.TrimSpace(after)); err == nil {
			g.exit = &ExitError{status}
		}
		if before == "" {
			return g.Next()
		}
		line = before + "\n"
	}
	g.output.WriteString(line)
	if g.config.Output != nil {
		_, _ = io.WriteString(g.config.Output, line)
	}
	return strings.TrimRight(line, "\r\n"), true
}

// Expect reads on to the first line that contains text, and returns that line.
func (g *Guest) Expect(text string) (string, error) {
	for {
		line, ok := g.Next()
		if !ok {
			return "", errors.Join(fmt.Errorf("guest stopped before printing %q", text), g.Wait())
		}
		if strings.Contains(line, text) {
			return line, nil
		}
	}
}

// Send writes a line to the script's standard input. What is sent before the script has
// printed anything may be lost.
func (g *Guest) Send(line string) error {
	_, err := io.WriteString(g.input, line+"\n")
	return err
}

// Output returns the lines read so far; after Wait or PowerCut, all of them.
func (g *Guest) Output() string { return g.output.String() }

// Wait lets the guest finish. It fails on a timeout, a failed boot or a kernel oops or
// warning, and with an ExitError if only the script failed.
func (g *Guest) Wait() error {
	if !g.ended {
		g.drain()
		if err := g.end(g.qemu.Wait()); err != nil {
			return err
		}
	}
	switch {
	case g.exit == nil:
		return fmt.Errorf("guest %s stopped before its script ended", g.config.Kernel)
	case g.exit.Status != 0:
		return *g.exit
	}
	return nil
}

// PowerCut kills QEMU: the disks keep what the guest had sent them, and its caches are lost.
// It fails if the kernel had reported a fault, and does nothing to a guest that has ended.
func (g *Guest) PowerCut() error {
	if g.ended {
		return nil
	}
	_ = g.qemu.Process.Kill() // It may have exited by itself.
	g.drain()
	_ = g.qemu.Wait() // Reports the kill.
	return g.end(nil)
}

func (g *Guest) drain() {
	for _, ok := g.Next(); ok; _, ok = g.Next() {
	}
}

// end judges a guest whose QEMU has exited, and removes its files.
func (g *Guest) end(qemuErr error) error {
	g.ended = true
	defer g.cancel()
	log, err := os.ReadFile(filepath.Join(g.dir, kernelLogName))
	switch {
	case kernelFault.Match(log):
		err = errors.New("the kernel reported a fault")
	case errors.Is(g.ctx.Err(), context.DeadlineExceeded):
		err = fmt.Errorf("still running after %v", g.config.Timeout)
	case qemuErr != nil:
		err = fmt.Errorf("QEMU: %w: %s", qemuErr, g.stderr.String())
	}
	if err != nil {
		err = fmt.Errorf("guest %s: %w; kernel log:\n%s", g.config.Kernel, err, log[max(0, len(log)-16<<10):])
	}
	return errors.Join(err, os.RemoveAll(g.dir))
}
