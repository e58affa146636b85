//go:build guest && slow

package guest

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"macagent/internal/maps"
)

// The test fills the filter itself: enough files to do so would take most of an hour.
func TestAFullFilterIsBuiltAgainAndMissesNoLabel(t *testing.T) {
	const marksAt, bitsAt = 64, 128 // in struct filter
	host := enforcingHost(t)
	dir := host.Dir("1", "plain", "higher")
	host.SetLabel("3", dir+"/higher")
	awaitFilter(t)

	pinned, err := ebpf.LoadPinnedMap(fmt.Sprint(pinDir, "/maps-v", maps.LayoutVersion, "/filter"), nil)
	must(t, err)
	defer pinned.Close()
	filter, err := unix.Mmap(pinned.FD(), 0, int(pinned.ValueSize()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	must(t, err)
	defer func() { must(t, unix.Munmap(filter)) }()
	before := binary.NativeEndian.Uint32(filter)
	for i := range filter[bitsAt:] {
		filter[bitsAt+i] = 0xff
	}
	binary.NativeEndian.PutUint64(filter[marksAt:], uint64(8*len(filter[bitsAt:])))

	// A relabel elsewhere empties the cache, so each round asks the filter.
	other, round := host.File(""), 0
	separates := func() {
		round++
		host.SetLabel(fmt.Sprint(round%2+1), other)
		host.As("2").Read(dir + "/plain").Allowed()
		host.As("2").Read(dir + "/higher").Refused()
		host.As("3").Read(dir + "/higher").Allowed()
	}
	eventually(t, "the filter to be built again", func() bool {
		separates()
		return binary.NativeEndian.Uint32(filter) == before+2
	})
	separates()
	set := 0
	for _, b := range filter[bitsAt:] {
		set += bits.OnesCount8(b)
	}
	if set == 0 || set > len(filter)/2 {
		t.Errorf("%d of %d bits are set", set, 8*len(filter[bitsAt:]))
	}
}
