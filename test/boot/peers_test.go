//go:build boot && peers

package boot

import (
	"fmt"
	"os/exec"
	"path/filepath"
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

// withFirewall runs this machine's build of nft, so their architectures must agree.
func withFirewall(t *testing.T) vm.Config {
	t.Helper()
	return vm.Config{
		Script: `cd /; cpio -idu </modules.cpio; mkdir /opt/nft; tar -x -f /nft.tar -C /opt/nft
			nft() { LD_LIBRARY_PATH=$(echo /opt/nft/usr/lib/*-gnu) /opt/nft/usr/sbin/nft "$@"; }
			start_agent`,
		Files: map[string]string{
			"/modules.cpio": filepath.Join(cached(t, "guest-image.sh", "firewall", string(vm.Selected())), "modules.cpio"),
			"/nft.tar":      packed(t, unpackDebs(t, "nftables", "libnftables1", "libnftnl11", "libjansson4", "libedit2")),
		},
	}
}

func denied(pattern string) string {
	return "await grep -q '" + pattern + "' /var/log/macagent/events.json"
}

func TestPeersOverACable(t *testing.T) {
	one, two, capture := startPair(t, withFirewall(t), withAgent)
	inEveryFormat(t, one, two, capture)
	fromAContainer(one, two)
	besideWhatWouldLoseTheLabel(one, two)
	throughWireGuard(one, two)
}

func inEveryFormat(t *testing.T, one, two remote, capture string) {
	t.Helper()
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
	two.do(denied(`"subject":"`+theirs), serveLabels)
	for _, host := range []string{"192.0.2.2", "2001:db8::2"} {
		for _, label := range []string{ours, theirs, "0:0:0x0"} {
			one.do(ask(at(label), host, 7000) + " | grep ^" + label)
		}
	}
}

// The containers keep their MTU, and have to learn the path's from errors that quote their packets.
// As with Docker, IPv4 is masqueraded and the firewall sees what crosses the bridge.
func fromAContainer(one, two remote) {
	one.t.Helper()
	one.do("modprobe br_netfilter", "sysctl -w net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1",
		`printf '%s\n' "link add br0 up type bridge" "address add 10.0.0.1/24 dev br0" "address add 2001:db8:1::1/64 dev br0 nodad" | ip -batch -`,
		"nft 'add table inet nat; add chain inet nat out { type nat hook postrouting priority 100; }; add rule inet nat out ip saddr 10.0.0.0/24 oif eth0 masquerade'")
	for _, box := range []string{"2", "3"} {
		one.do("n="+box, "ip netns add box$n", "ip link add box$n up master br0 type veth peer name eth0 netns box$n",
			`printf '%s\n' "link set lo up" "link set eth0 up" "address add 10.0.0.$n/24 dev eth0" "address add 2001:db8:1::$n/64 dev eth0 nodad" `+
				`"route add default via 10.0.0.1" "route add default via 2001:db8:1::1" | ip -n box$n -batch -`)
	}
	inside := func(box string) string { return "nsenter --net=/run/netns/box" + box + " " + at(ours) }
	one.do("serve '"+inside("3")+"' [::]:7001", exchange(inside("2"), "10.0.0.3:7001", 1500), exchange(inside("2"), "[2001:db8:1::3]:7001", 1500),
		exchange(at(ours), "10.0.0.3:7001", 1500), "ip link set eth0 mtu 1300")
	two.do("ip link set eth0 mtu 1300", "ip route add 192.0.2.1 dev eth0 advmss 1460", "ip route add 2001:db8:1::/64 via 2001:db8::1 advmss 1440")
	one.do(exchange(inside("2"), "192.0.2.2:7001", 1300), exchange(inside("2"), "[2001:db8::2]:7001", 1300), "ip link set eth0 mtu 1500")
	two.do("ip link set eth0 mtu 1500", "ip route delete 192.0.2.1")
}

func besideWhatWouldLoseTheLabel(one, two remote) {
	one.t.Helper()
	send := func(label, target string) string { return at(label) + " bash -c 'echo plan >/dev/udp/" + target + "'" }
	isHeldBack := func(why string) {
		one.t.Helper()
		one.fails(send(ours, "192.0.2.2/7001"))
		one.do(denied(why), send("0", "192.0.2.2/7001"))
	}
	one.do("nft 'add table netdev qos; add chain netdev qos out { type filter hook egress device eth0 priority 0; }; add rule netdev qos out meta priority set 0:1'")
	isHeldBack("another filter before it")
	one.do("nft delete table netdev qos", send(ours, "192.0.2.2/7001"))

	const ends = " src 192.0.2.1 dst 192.0.2.2 "
	one.do("ip xfrm state add"+ends+"proto esp spi 256 aead 'rfc4106(gcm(aes))' 0x"+strings.Repeat("12", 20)+" 128 encap espinudp 4500 4500 0.0.0.0",
		"ip xfrm policy add"+ends+"dir out tmpl"+ends+"proto esp")
	isHeldBack("uses IPsec")
	one.do("ip xfrm policy flush", send(ours, "192.0.2.2/7001"))

	one.do("ip link add vx0 up type vxlan id 1 dstport 4789 remote 192.0.2.2")
	two.do(send(ours, "192.0.2.1/4789"))
	one.do(denied("to port 4789 is for a tunnel"))
}

// As in the manual, only the addresses inside the tunnel are listed.
func throughWireGuard(one, two remote) {
	one.t.Helper()
	const key = "(umask 077; wg genkey | tee /tmp/key | wg pubkey)"
	hosts, keys := []remote{one, two}, []string{one.do(key), two.do(key)}
	for i, host := range hosts {
		other := 2 - i
		host.do("ip link add wg0 type wireguard",
			fmt.Sprintf("wg set wg0 private-key /tmp/key listen-port 51820 peer %s endpoint 192.0.2.%d:51820 allowed-ips 10.9.0.%[2]d/32", keys[other-1], other),
			"ip address add 10.9.0.$host/24 dev wg0", "ip link set wg0 up",
			fmt.Sprintf("echo 'peers: [{address: 10.9.0.%d, format: gost, levels: 0..2, categories: -1}]' >/tmp/peers", other), "macagent apply /tmp/peers")
	}
	one.do("nft 'add table inet labels; add chain inet labels in { type filter hook prerouting priority 0; }; "+
		"add rule inet labels in ip saddr 10.9.0.0/24 iifname != { wg0, lo } drop'", "ip route add unreachable 10.9.0.0/24 metric 9999")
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
		one.do(denied("from " + host + `2 to port 7001.*"subject":"` + theirs))
		two.do(ask(oursThere, host+"1", 7000)+" | grep ^"+ours, ask(theirsThere, host+"1", 7000)+" | grep ^"+theirs)
	}
}
