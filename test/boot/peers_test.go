//go:build boot && peers

package boot

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"macagent/test/vm"
)

// The categories are 0 and 9, so that a bitmap that is mirrored or swapped shows.
const ours, theirs = "2:0:0x201", "2:0:0x2"

var withAgent = vm.Config{Script: "start_agent", Files: map[string]string{"/server.c": "../../contrib/multilevel/server.c"}}

const serveLabels = "cc -o /tmp/multilevel /server.c && " +
	"{ macagent exec --label 0 --priv priv_sock,setmac -- /tmp/multilevel 7000 macagent id -n & } && await sh -c 'ss -ltn | grep :7000'"

// decoded returns what tshark shows of the packets that match, without repeats.
func decoded(t *testing.T, capture, filter string, fields ...string) []string {
	t.Helper()
	args := []string{"-n", "-r", capture, "-o", "ip.defragment:FALSE", "-o", "ipv6.defragment:FALSE", "-Y", filter, "-T", "fields", "-E", "separator=/s"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	output, err := exec.Command("tshark", args...).Output()
	if err != nil {
		t.Fatalf("tshark %q: %v", args, err)
	}
	return slices.Compact(slices.Sorted(slices.Values(strings.Split(strings.TrimSpace(string(output)), "\n"))))
}

func TestPeersOverACable(t *testing.T) {
	one, two, capture := startPair(t, withAgent, withAgent)
	two.do("serve '" + at(ours) + "' [::]:7001")
	one.fails(ask(at(ours), "192.0.2.2", 7001))
	for _, format := range []string{"gost", "cipso, doi: 7"} {
		one.setPeers(format)
		two.setPeers(format)
		one.do(exchange(at(ours), "192.0.2.2:7001", 1500))
	}
	one.do(exchange(at(ours), "[2001:db8::2]:7001", 1500))

	// Every packet so far is of that label, whatever it is a piece of.
	const cipso = "ip.opt.type == 134"
	for _, c := range []struct {
		filter string
		fields []string
		want   string
	}{
		{"ip && !(" + cipso + ")", []string{"ip.opt.sec_cl", "ip.opt.sec_prot_auth_flags"}, "0xab 0x05,0x05,0x10"},
		{cipso, []string{"ip.cipso.doi", "ip.cipso.tag_type", "ip.cipso.sensitivity_level", "ip.cipso.categories"}, "7 1 2 0,9"},
		{"ipv6 && !icmpv6", []string{"ipv6.opt.calipso.doi", "ipv6.opt.calipso.sens_level", "ipv6.opt.calipso.cmpt_bitmap"}, "7 2 80400000"},
		{"frame.len > 1514 || _ws.malformed && !udp && !tcp", []string{"frame.number"}, ""},
	} {
		if got := decoded(t, capture, c.filter, c.fields...); !slices.Equal(got, []string{c.want}) {
			t.Errorf("for %s tshark shows %q, want %q", c.filter, got, c.want)
		}
	}

	one.fails(ask(at(theirs), "192.0.2.2", 7001))
	two.do(`await grep -q '"subject":"`+theirs+`"' /var/log/macagent/events.json`, serveLabels)
	for _, host := range []string{"192.0.2.2", "2001:db8::2"} {
		for _, label := range []string{ours, theirs, "0:0:0x0"} {
			one.do(ask(at(label), host, 7000) + " | grep ^" + label)
		}
	}

	// A container keeps its MTU, and has to learn the path's from errors that quote its packets.
	one.do("sysctl -w net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1", "ip netns add box",
		`printf '%s\n' "link add br0 up type bridge" "link add box up master br0 type veth peer name eth0 netns box" `+
			`"address add 10.0.0.1/24 dev br0" "address add 2001:db8:1::1/64 dev br0 nodad" "link set eth0 mtu 1300" | ip -batch -`,
		`printf '%s\n' "link set eth0 up" "address add 10.0.0.2/24 dev eth0" "address add 2001:db8:1::2/64 dev eth0 nodad" `+
			`"route add default via 10.0.0.1" "route add default via 2001:db8:1::1" | ip -n box -batch -`)
	two.do("ip link set eth0 mtu 1300", "ip route add 10.0.0.0/24 via 192.0.2.1 advmss 1460", "ip route add 2001:db8:1::/64 via 2001:db8::1 advmss 1440",
		`sed -i 's|\[|[{address: 10.0.0.2, format: cipso, doi: 7, levels: 2, categories: -1}, |' /tmp/peers`, "macagent apply /tmp/peers")
	for _, address := range []string{"192.0.2.2:7001", "[2001:db8::2]:7001"} {
		one.do(exchange("nsenter --net=/run/netns/box "+at(ours), address, 1300))
	}

	// The manual's WireGuard: only the addresses inside the tunnel are listed.
	const key = "ip link set eth0 mtu 1500 && (umask 077; wg genkey | tee /tmp/key | wg pubkey)"
	hosts, keys := []remote{one, two}, []string{one.do(key), two.do(key)}
	for i, host := range hosts {
		other := 2 - i
		host.do("ip link add wg0 type wireguard",
			fmt.Sprintf("wg set wg0 private-key /tmp/key listen-port 51820 peer %s endpoint 192.0.2.%d:51820 allowed-ips 10.9.0.%[2]d/32", keys[other-1], other),
			"ip address add 10.9.0.$host/24 dev wg0", "ip link set wg0 up",
			fmt.Sprintf("echo 'peers: [{address: 10.9.0.%d, format: gost, levels: 0..2, categories: -1}]' >/tmp/peers", other), "macagent apply /tmp/peers")
	}
	one.do(exchange(at(ours), "10.9.0.2:7001", 1420), ask(at(theirs), "10.9.0.2", 7000)+" | grep ^"+theirs)
	one.fails(ask(at(ours), "192.0.2.2", 7000))
}

// The other host has no macagent. At first it has no policy either, and is a stock kernel.
func TestPeersThatUseNetLabelAndSELinux(t *testing.T) {
	one, two, _ := startPair(t, withAgent, vm.Config{
		NoAgent: true, Cmdline: "lsm=selinux", Files: map[string]string{"/peer.conf": "testdata/peer.conf"},
	})
	one.setPeers("cipso, doi: 7")
	one.do("serve '"+at(ours)+"' [::]:7001", serveLabels)

	// It drops a label unless it knows the DOI, and then checks the option and CALIPSO's checksum.
	two.do("serve env [::]:7002")
	const delivered = `awk '/^Udp: [0-9]/ { n += $2 } /^Udp6InDatagrams/ { n += $2 } END { print n }' /proc/net/snmp /proc/net/snmp6`
	send := at(ours) + ` bash -c 'echo plan >/dev/udp/192.0.2.2/7002; echo plan >/dev/udp/2001:db8::2/7002'`
	one.do(send, "ping -c1 192.0.2.2", "ping -c1 2001:db8::2")
	two.do("[ $("+delivered+") = 0 ]", "netlabelctl cipso add pass doi:7 tags:1", "netlabelctl calipso add pass doi:7")
	one.do(send)
	two.do("both() { [ $(" + delivered + ") = 2 ]; }; await both")

	two.do("install -D /dev/null /etc/selinux/config", "mount -t selinuxfs selinuxfs /sys/fs/selinux",
		"checkpolicy -M -U allow -o /tmp/policy /peer.conf",
		"dd if=/tmp/policy of=/sys/fs/selinux/load bs=1M", "echo 1 >/sys/fs/selinux/enforce", "netlabelctl map del default",
		"netlabelctl map add default address:0.0.0.0/0 protocol:unlbl", "netlabelctl map add default address:192.0.2.1 protocol:cipso,7",
		"netlabelctl map add default address:::/0 protocol:unlbl", "netlabelctl map add default address:2001:db8::1 protocol:calipso,7")
	const oursThere, theirsThere = "runcon u:r:any_t:s2:c0,c9", "runcon u:r:any_t:s2:c1"
	for host, address := range map[string]string{"192.0.2.": "192.0.2.%d:7001", "2001:db8::": "[2001:db8::%d]:7001"} {
		two.do("serve '" + oursThere + "' " + fmt.Sprintf(address, 2))
		one.do(exchange(at(ours), fmt.Sprintf(address, 2), 1500))
		one.fails(ask(at(theirs), host+"2", 7001))
		two.do(`dmesg -c | grep 'denied  { recv }.*tcontext=u:object_r:any_t:s2:c1 '`)

		two.do(exchange(oursThere, fmt.Sprintf(address, 1), 1500))
		two.fails(ask(theirsThere, host+"1", 7001))
		one.do(`await grep -q 'from ` + host + `2 to port 7001.*"subject":"` + theirs + `"' /var/log/macagent/events.json`)
		two.do(ask(oursThere, host+"1", 7000)+" | grep ^"+ours, ask(theirsThere, host+"1", 7000)+" | grep ^"+theirs)
	}
}
