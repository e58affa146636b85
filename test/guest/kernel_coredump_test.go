//go:build guest

package guest

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"sync/atomic"
	"testing"
)

// dumpsReceived counts in the worker that listens.
var dumpsReceived atomic.Int32

var (
	listenForDumps = action("listen-for-dumps", func(c *Call) error {
		listener, err := net.Listen("unix", c.Args[0])
		if err != nil {
			return err
		}
		go func() {
			for connection, err := listener.Accept(); err == nil; connection, err = listener.Accept() {
				if dump, _ := io.ReadAll(connection); bytes.HasPrefix(dump, []byte("\x7fELF")) {
					dumpsReceived.Add(1)
				}
				connection.Close()
			}
		}()
		return nil
	})
	countDumps = action("count-dumps", func(c *Call) error { return errorOf(fmt.Fprint(c, dumpsReceived.Load())) })
)

func TestThisKernelSendsADumpOnlyToASocketOfItsClass(t *testing.T) {
	host := enforcingHost(t)
	crash := func(subject Subject) *Outcome {
		return subject.Shell(`cd "$1"; ulimit -c unlimited; kill -SEGV $$`, host.Root)
	}
	if !kernelIsAtLeast(t, 6, 16) {
		defer swapSysctl(host, "kernel/core_pattern", "@core")()
		crash(host.System())
		must(t, errorOf(os.Stat(host.Root+"/@core"))) // Here the pattern names a file.
		return
	}
	defer swapSysctl(host, "kernel/core_pipe_limit", "1")() // The dying process waits for the listener.
	secret := host.As("2:0:0x1")
	for _, c := range []struct {
		name             string
		listener         Subject
		refused, allowed []Subject
	}{
		{"the system's", host.As("0:63"), []Subject{secret, secret.Priv("priv_sock")}, []Subject{host.As("0")}},
		{"of a class", secret, []Subject{host.As("3:0:0x1"), host.As("3:0:0x1").Priv("priv_sock")}, []Subject{secret, secret.Priv("priv_sock")}},
		{"multi-level", host.As("0:63").Priv("priv_sock"), nil, []Subject{secret, secret.Priv("priv_sock"), host.As("0")}},
	} {
		socket := host.Dir(c.listener.label) + "/dumps"
		listener := c.listener.Start()
		listener.Do(listenForDumps, socket).Allowed()
		restore := swapSysctl(host, "kernel/core_pattern", "@"+socket)
		t.Cleanup(restore)
		for _, subject := range c.refused {
			crash(subject).Reported("level")
		}
		for _, subject := range c.allowed {
			crash(subject)
		}
		t.Log("the listener is", c.name)
		listener.Do(countDumps).Prints(fmt.Sprint(len(c.allowed)))
	}
}
