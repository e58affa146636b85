//go:build boot && peers

package boot

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"macagent/test/vm"
)

// obey runs each line that it is sent. Host 1 and host 2 have addresses that end in their numbers.
const obey = `
	set +e
	# serve LAUNCHER ADDRESS... starts an echo server, and returns once it listens.
	serve() {
		launcher=$1
		shift
		{ $launcher guest.test action keep-serving-echoes "$@" 2>&1 & } | head -1 | tee /dev/stderr | grep -q serving
	}
	await() { for _ in $(seq 60); do "$@" && return; sleep 0.5; done; false; }
	echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad
	modprobe virtio_net
	ip address add 192.0.2.$host/24 dev eth0
	ip address add 2001:db8::$host/64 dev eth0 nodad
	ip link set eth0 up
	while echo "ended with $?"; read -r line; do eval "$line" </dev/null; done
`

// remote is a guest at one end of a cable.
type remote struct {
	t     *testing.T
	guest *vm.Guest
}

// startPair runs each config's script and then obey. It also returns the path of a capture.
func startPair(t *testing.T, first, second vm.Config) (one, two remote, capture string) {
	t.Helper()
	var err error
	if first.Plug, second.Plug, err = vm.NewCable(); err != nil {
		t.Fatal(err)
	}
	first.Plug.Capture = filepath.Join(t.TempDir(), "cable.pcap")
	var hosts [2]remote
	for i, config := range []vm.Config{first, second} {
		config.Tests, config.Script = true, fmt.Sprintf("%s\nhost=%d%s", config.Script, i+1, obey)
		hosts[i] = remote{t, start(t, config)}
	}
	hosts[0].result()
	hosts[1].result()
	return hosts[0], hosts[1], first.Plug.Capture
}

func (r remote) result() (output string, succeeded bool) {
	r.t.Helper()
	before := len(r.guest.Output())
	line, err := r.guest.Expect("ended with ")
	if err != nil {
		r.t.Fatal(err)
	}
	output, _, _ = strings.Cut(r.guest.Output()[before:], "ended with ")
	return strings.TrimSpace(output), strings.HasSuffix(line, "ended with 0")
}

func (r remote) expect(success bool, command string) string {
	r.t.Helper()
	if err := r.guest.Send(command); err != nil {
		r.t.Fatal(err)
	}
	output, succeeded := r.result()
	if succeeded != success {
		r.t.Fatalf("%s: want success to be %v\n%s", command, success, output)
	}
	return output
}

// do runs commands that must succeed, and returns the last one's output.
func (r remote) do(commands ...string) (output string) {
	r.t.Helper()
	for _, command := range commands {
		output = r.expect(true, command)
	}
	return output
}

func (r remote) fails(command string) {
	r.t.Helper()
	r.expect(false, command)
}

func (r remote) setPeers(ipv4Format string) {
	r.t.Helper()
	const inRange = "levels: 0..3, categories: -1"
	r.do(fmt.Sprintf(`echo 'peers: [{address: 192.0.2.0/24, format: %s, %s}, {address: "2001:db8::/32", format: calipso, doi: 7, %[2]s}]' >/tmp/peers`,
		ipv4Format, inRange), "macagent apply /tmp/peers")
}

func at(label string) string { return "macagent exec --label " + label + " --" }

// exchange is a command that has an echo server return TCP and UDP of all sizes.
func exchange(launcher, address string, mtu int) string {
	return fmt.Sprintf("%s guest.test action exchange-all-sizes %s %d", launcher, address, mtu)
}

// ask is a command that sends nothing, and prints what a TCP server says.
func ask(launcher, host string, port int) string {
	return fmt.Sprintf("%s nc -w 3 %s %d", launcher, host, port)
}
