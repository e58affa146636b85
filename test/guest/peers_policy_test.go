//go:build guest

package guest

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"macagent/internal/policy"
)

// meddle does to the wire what other software might: it removes every egress program, or puts one
// of its own first that lets all packets go.
func meddle(host *Host, remove bool) {
	t := host.t
	t.Helper()
	device, err := net.InterfaceByName("wire")
	must(t, err)
	attached, err := link.QueryPrograms(link.QueryOptions{Target: device.Index, Attach: ebpf.AttachTCXEgress})
	if errors.Is(err, unix.EINVAL) { // before Linux 6.6
		host.Shell(map[bool]string{
			true:  `tc qdisc delete dev wire clsact`,
			false: `tc filter add dev wire egress protocol all prio 1 bpf bytecode '1,6 0 0 4294967295'`,
		}[remove]).Succeeds()
		return
	}
	must(t, err)
	if !remove {
		program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 0), asm.Return()}})
		must(t, err)
		defer program.Close()
		must(t, link.RawAttachProgram(link.RawAttachProgramOptions{Target: device.Index, Program: program, Attach: ebpf.AttachTCXEgress, Anchor: link.Head()}))
		return
	}
	for _, p := range attached.Programs {
		program, err := ebpf.NewProgramFromID(p.ID)
		must(t, err)
		must(t, errors.Join(link.RawDetachProgram(link.RawDetachProgramOptions{Target: device.Index, Program: program, Attach: ebpf.AttachTCXEgress}),
			program.Close()))
	}
}

func TestNothingClassifiedLeavesWithoutALabeller(t *testing.T) {
	host := enforcingHost(t)
	w := newWire(host)
	host.setPeers(wirePeers)
	secret, gateway, public := udp4.open(host.As(tankTeam)), udp4.open(host.As(tankTeam).Priv("priv_sock")), udp4.open(host.As("0"))
	leaves := func() {
		t.Helper()
		eventually(t, "the labeller", func() bool { return secret.do(sockSend, "plan", freshPort(gostPeer)).Err == nil })
		w.expect(tankTeam, "plan")
	}
	isHeldBack := func() {
		t.Helper()
		secret.do(sockSend, "leak", freshPort(gostPeer)).Refused()
		gateway.do(sockSend, "leak", freshPort(gostPeer)).Refused()
		public.do(sockSend, "public", freshPort(gostPeer)).Allowed()
		w.expect("", "public")
	}

	leaves()
	for _, remove := range []bool{true, false} {
		resume := host.PauseAgent()
		meddle(host, remove)
		isHeldBack()
		resume()
		leaves()
	}

	host.KillAgent()
	leaves()
	must(t, w.file.Close())
	w = newWire(host)
	events := host.Events()
	isHeldBack()
	host.StartAgent()
	refusedBecause(events, "no labeller")
	leaves()

	host.applyPolicy("peers: []").Succeeds().Says("- peer " + gostPeer)
	secret.do(sockSend, "leak", freshPort(gostPeer)).Denied("level")
	address := freshPort(wireIPv4)
	server := udp4.serve(host.As("0"), address)
	w.send(datagram(freshPort(gostPeer), address, labelFor(t, gostPeer, tankTeam).Option(), "secret"), datagram(freshPort(gostPeer), address, nil, "public"))
	server.do(sockReceive).Prints("public")
	refusedBecause(events, "not a listed peer")
}

func TestPeersAreCheckedExportedAndExplained(t *testing.T) {
	host := enforcingHost(t)
	host.setPeers(wirePeers)
	host.applyPolicy(wirePeers).Prints("no changes\n")
	host.applyPolicy("peers:\n  - {address: 192.0.2.1/24, format: gost, levels: 1}").Exits(1).Says("line 2", "192.0.2.0/24")
	host.applyPolicy("peers: []", "--check").Succeeds().Says("5 changes to make")
	host.As("0").Macagent("apply", host.policyFile("peers: []")).Exits(1)

	exported := host.Macagent("export").Succeeds().Output
	_, section, _ := strings.Cut(exported, "peers:")
	section, _, _ = strings.Cut(section, "paths:")
	host.applyPolicy("peers:" + section).Prints("no changes\n")

	for _, c := range []struct {
		arguments string
		status    int
		says      string
	}{
		{tankTeam + " connect " + narrowPeer, 0, "carry the subject's classification"},
		{aircraftTeam + " connect " + narrowPeer + ":80", 1, "denied by categories"},
		{"0 connect " + narrowPeer, 1, "levels 1..2"},
		{tankTeam + " connect " + printer, 0, "no label"},
		{tankTeam + " connect " + strangerIPv6, 1, "not a listed peer"},
		{tankTeam + " --priv priv_sock connect " + stranger, 0, "priv_sock"},
		{tankTeam + " connect ::1", 0, "this host's"},
		{tankTeam + " connect example.org", 2, "not an IP address"},
	} {
		host.Macagent(strings.Fields("explain --as " + c.arguments)...).Exits(c.status).Says(c.says)
	}
	host.As("0").Macagent("explain", "--as", tankTeam, "connect", printer).Refused().Says("chmac")

	longest := "peers:\n"
	for i := range policy.MaxPeers {
		longest += fmt.Sprintf("  - {address: '2001:db8:aaaa:bbbb:cccc:dddd:eeee:%x/128', format: calipso, doi: 4294967295, "+
			"levels: 100..200, categories: 0x8000000000000001}\n", 0x1000+i)
	}
	applied := host.applyPolicy(longest).Succeeds()
	if warned := strings.Contains(applied.Stderr, "SELinux"); warned != (os.Getenv("MACAGENT_LSM") == "selinux") {
		t.Errorf("want a warning only beside SELinux, and got %q", applied.Stderr)
	}
	host.Macagent("explain", "--as", "150", "connect", "2001:db8:aaaa:bbbb:cccc:dddd:eeee:13e7").Succeeds()
}
