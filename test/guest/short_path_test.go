//go:build guest

package guest

import (
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/cilium/ebpf"

	"macagent/internal/maps"
)

// awaitFilter waits until the programs take a file with no mark for one with no record.
func awaitFilter(t *testing.T) {
	t.Helper()
	filter, err := ebpf.LoadPinnedMap(fmt.Sprint(pinDir, "/maps-v", maps.LayoutVersion, "/filter"), nil)
	must(t, err)
	defer filter.Close()
	eventually(t, "the filter to be built", func() bool {
		value, err := filter.LookupBytes(uint32(0))
		return err == nil && binary.NativeEndian.Uint32(value)&1 != 0
	})
}

// Each file is met twice: with only its directory cached, and then cached itself.
func TestThisKernelsShortPathMissesNoLabel(t *testing.T) {
	host := enforcingHost(t)
	for _, place := range []*Host{host, host.In(host.Mount("ext4", host.Format("ext4", 0), ""))} {
		dir := place.Dir("1:0:0x1", "plain", "higher", "other", "ssi", "high")
		for name, label := range map[string]string{"higher": "3:0:0x1", "other": "1:0:0x2", "ssi": "1:1:0x1:ssi", "high": "1:1:0x1"} {
			place.SetLabel(label, dir+"/"+name)
		}
		// The programs make these two records themselves.
		above := place.Dir("3:0:0x1", "moved", "linked")
		awaitFilter(t)
		place.SetLabel("3:0:0x1:ccnr", dir)
		place.As("3:0:0x1").Shell(`mv "$1/moved" "$2"; ln "$1/linked" "$2"`, above, dir).Succeeds()
		place.SetLabel("1:0:0x1", dir)

		for round := range 2 {
			if round == 1 {
				place.RestartAgent()
				awaitFilter(t)
			}
			director, entitled := place.As("2:0:0x1"), place.As("3:1:0x3")
			for range 2 {
				director.Read(dir + "/plain").Allowed()
				director.Read(dir + "/high").Allowed()
				director.Write(dir + "/plain").Refused()
				for _, name := range []string{"higher", "other", "ssi", "moved", "linked"} {
					director.Read(dir + "/" + name).Refused()
					entitled.Read(dir + "/" + name).Allowed()
				}
			}
			director.Command("stat", dir+"/higher").Exits(1)
			entitled.Command("stat", dir+"/higher").Succeeds()
		}
		place.As("1:0:0x1").Write(dir + "/plain").Allowed()
	}
}
