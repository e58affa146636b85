//go:build guest && slow

package guest

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// sendUntil sends numbered datagrams to an address until a path exists, and prints how many.
var sendUntil = action("send-until", func(c *Call) error {
	conn, err := net.Dial("udp", c.Args[0])
	sent := 0
	for ; err == nil && unix.Access(c.Args[1], unix.F_OK) != nil; sent++ {
		time.Sleep(200 * time.Millisecond)
		_, err = fmt.Fprint(conn, "number ", sent)
	}
	fmt.Fprint(c, sent)
	return errors.Join(err, conn.Close())
})

func TestPacketsKeepTheirLabelsAcrossAnUpgrade(t *testing.T) {
	host := enforcingHost(t)
	w := newWire(host)
	host.Command("ip", "link", "set", "wire", "txqueuelen", "10000").Succeeds()
	host.setPeers(wirePeers)
	filters := func() []string {
		pins, err := filepath.Glob(pinDir + "/filters-*")
		must(t, err)
		return pins
	}
	different, done, before := host.patchedAgent(narrowErrnos), host.Path("done"), filters()
	finished := host.As(tankTeam).Start().Begin(sendUntil, freshPort(gostPeer), done)
	w.expect(tankTeam, "number 0")

	host.StopAgent()
	host.StartAgentFrom(different)

	host.WriteFile(done, "")
	var sent int
	_, err := fmt.Sscan(finished().Allowed().Output, &sent)
	must(t, err)
	for i := 1; i < sent; i++ {
		w.expect(tankTeam, fmt.Sprint("number ", i))
	}
	if after := filters(); len(after) != 1 || slices.Equal(before, after) {
		t.Errorf("the labellers went from %v to %v", before, after)
	}
	udp4.open(host.As(tankTeam)).do(sockSend, "leak", freshPort(stranger)).Denied("level")

	// The kernel forgets the DOIs too, or it would hand their packets to any socket.
	host.Command("netlabelctl", "cipso", "list").Says("1,PASS_THROUGH")
	host.Unload()
	eventually(t, "the filters to go", func() bool { return errors.Is(onlyError(ebpf.ProgramGetNextID(0)), os.ErrNotExist) })
	host.Shell(`[ -z "$(netlabelctl cipso list)$(netlabelctl calipso list)" ]`).Succeeds()
}
