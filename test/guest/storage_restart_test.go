//go:build guest

package guest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// pester tries to open a file until a second path exists, and fails if it ever can.
var pester = action("pester", func(c *Call) error {
	for tries := 1; ; tries++ {
		if _, err := unix.Open(c.Args[0], unix.O_RDONLY, 0); !errors.Is(err, unix.EACCES) {
			return fmt.Errorf("try %d was not refused: %w", tries, err)
		}
		if unix.Access(c.Args[1], unix.F_OK) == nil {
			fmt.Fprint(c, tries)
			return nil
		}
		time.Sleep(time.Millisecond)
	}
})

// withoutAGap runs change while a low process keeps trying to read a secret. Processes from
// before must keep their labels, and the secret its own.
func (h *Host) withoutAGap(secret string, change func()) {
	h.t.Helper()
	done := h.Path("done")
	h.isSecret(secret)
	pestered := h.As("0").Start().Begin(pester, secret, done)
	change()
	h.WriteFile(done, "")
	h.t.Logf("%s reads were refused", pestered().Allowed().Output)
	h.isSecret(secret)
	h.As("1").Write(secret).Allowed()
}

func pinnedPrograms(t *testing.T) []string {
	sets, err := filepath.Glob(pinDir + "/programs-*")
	must(t, err)
	return sets
}

func TestEnforcementGoesOnWithoutTheAgent(t *testing.T) {
	host := enforcingHost(t)
	v := host.volumes("xfs")[0]
	secret, shared := host.In(v.dir).Dir("", "old"), host.In(v.dir).Dir("")
	host.LabelTree("1", secret)
	host.LabelAlone("2:0:0:ccnr", shared)
	programs, stored := pinnedPrograms(t), host.storedRecords()
	work := func(name string) {
		host.As("1").Create(secret + "/" + name).Allowed()
		host.As("1").Do(shellInWorker, `echo plan >"$0"`, shared+"/"+name).Allowed()
		host.EvictInodes()
		host.isSecret(secret+"/"+name, shared+"/"+name)
	}

	host.withoutAGap(secret+"/old", func() {
		must(t, agent.process.Signal(unix.SIGSTOP))
		work("stopped")
		host.KillAgent()
		work("killed")
		host.StartAgent()
	})

	host.treeIs("1:0:0x0", secret)
	host.isSecret(shared+"/stopped", shared+"/killed")
	if now := host.storedRecords(); now != stored+2 {
		t.Errorf("two files took the database from %d records to %d", stored, now)
	}
	if now := pinnedPrograms(t); !slices.Equal(now, programs) {
		t.Errorf("a restart changed the programs from %v to %v", programs, now)
	}
}

// shellInWorker shows that a child has its parent's label, where `macagent exec` cannot be used.
var shellInWorker = action("shell-in-worker", func(c *Call) error {
	child, err := os.StartProcess("/bin/sh", append([]string{"sh", "-ec"}, c.Args...), &os.ProcAttr{})
	if err != nil {
		return err
	}
	if state, err := child.Wait(); err != nil || !state.Success() {
		return errors.Join(fmt.Errorf("the shell ended with %v", state), err)
	}
	return nil
})
