//go:build guest && slow

package guest

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"macagent/internal/maps"
)

const bpfInstruction = 8

// patchedAgent copies the agent and lets edit change the instructions of its file_open programs.
func (h *Host) patchedAgent(edit func(code []byte)) string {
	h.t.Helper()
	image, err := os.ReadFile(agentPath)
	must(h.t, err)
	// The identification, type and machine of a relocatable little-endian BPF object.
	at := bytes.Index(image, []byte("\x7fELF\x02\x01\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01\x00\xf7\x00"))
	if at < 0 {
		h.t.Fatal("the agent holds no BPF object")
	}
	object, err := elf.NewFile(bytes.NewReader(image[at:]))
	must(h.t, err)
	section := object.Section("lsm/file_open")
	edit(image[at:][section.Offset:][:section.Size])
	return h.WriteFile(h.Path("macagent"), string(image))
}

// narrowErrnos lowers by one the largest errno that a program passes on, which changes no verdict.
func narrowErrnos(code []byte) {
	for instruction := range slices.Chunk(code, bpfInstruction) {
		if int32(binary.LittleEndian.Uint32(instruction[4:])) == -4095 {
			instruction[4]++
		}
	}
}

// exitAtOnce leaves the rest unreachable, which the verifier refuses.
func exitAtOnce(code []byte) { copy(code, []byte{0x95, 0, 0, 0, 0, 0, 0, 0}) }

// copyUpSlowly appends to numbered files, one at a time, until a path exists. A copy-up
// may be refused while no agent answers.
var copyUpSlowly = action("copy-up-slowly", func(c *Call) error {
	for i := 0; i < c.Int(1) && unix.Access(c.Args[2], unix.F_OK) != nil; i++ {
		if err := os.WriteFile(c.Args[0]+"/"+strconv.Itoa(i), []byte(contents), 0); err != nil && !errors.Is(err, unix.EAGAIN) {
			return err
		}
		time.Sleep(100 * time.Millisecond)
	}
	return nil
})

func TestUpgrades(t *testing.T) {
	host := enforcingHost(t)
	v := host.volumes("ext4")[0]
	secret := host.In(v.dir).File("1")
	original := pinnedPrograms(t)

	host.Run("two that fail leave the old programs", func(t *testing.T, host *Host) {
		broken := host.patchedAgent(exitAtOnce)
		host.withoutAGap(secret, func() {
			host.StopAgent()
			for range 2 {
				host.Command(broken, "run").Exits(1).Says("refused the programs")
			}
			host.StartAgent()
		})
		if now := pinnedPrograms(t); !slices.Equal(now, original) {
			t.Errorf("the programs went from %v to %v", original, now)
		}
	})
	host.Run("maps of another layout are left alone", func(t *testing.T, host *Host) {
		ours, other := fmt.Sprint(pinDir, "/maps-v", maps.LayoutVersion), fmt.Sprint(pinDir, "/maps-v", maps.LayoutVersion+1)
		host.withoutAGap(secret, func() {
			host.StopAgent()
			must(t, os.Rename(ours, other))
			host.Macagent("run").Exits(1).Says("layout version", other)
			must(t, os.Rename(other, ours))
			host.StartAgent()
		})
	})
	host.Run("one that works leaves no gap", func(t *testing.T, host *Host) {
		const files = 2000
		o := host.newOverlay(v, "")
		host.System().Do(createMany, o.lower, files).Allowed()
		var paths []string
		for i := range files {
			paths = append(paths, fmt.Sprint(o.lower, "/", i))
		}
		host.LabelAlone("1", paths...)
		different, done, events := host.patchedAgent(narrowErrnos), host.Path("done"), host.Events()
		copied := host.As("1").Start().Begin(copyUpSlowly, o.merged, files, done)

		host.withoutAGap(secret, func() {
			host.StopAgent()
			host.StartAgentFrom(different)
		})

		host.WriteFile(done, "")
		copied().Allowed()
		if now := pinnedPrograms(t); len(now) != 1 || now[0] == original[0] {
			t.Errorf("the programs went from %v to %v", original, now)
		}
		events.Wait("the upgrade", func(e Event) bool { return strings.Contains(e.Event.Action, "upgrade") })
		upper := host.TreeLabels(o.upper)
		if len(upper) < 2 {
			t.Error("nothing was copied up")
		}
		for path, label := range upper {
			if path != o.upper && label.Level != 1 {
				t.Errorf("%s was copied up as %v", path, label)
			}
		}
	})
}

func TestMapsOfOtherSizesAreTakenOver(t *testing.T) {
	host := anyHost(t)
	host.Wipe()
	t.Cleanup(host.Wipe)
	spec, err := maps.Spec()
	must(t, err)
	must(t, unix.Mount("bpf", "/sys/fs/bpf", "bpf", 0, ""))
	dir := fmt.Sprint(pinDir, "/maps-v", maps.LayoutVersion)
	must(t, os.MkdirAll(dir, 0o700))
	for name, size := range map[string]uint32{"records": 2, "journal": 8192, "makers": 8192} {
		spec.Maps[name].MaxEntries = size
		made, err := ebpf.NewMap(spec.Maps[name])
		must(t, err)
		must(t, errors.Join(made.Pin(dir+"/"+name), made.Close()))
	}

	host.StartAgent()

	host.isSecret(host.File("1"))
}
