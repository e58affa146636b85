// SPDX-License-Identifier: GPL-2.0
/*
 * IP packets. No LSM hook sees one leave, so these programs sit at the root of the cgroup tree.
 *
 * A packet loses its socket on the way through the loopback device but keeps its priority, which
 * that device has no use for. So the sender's class is stamped there, and compared with the
 * receiving socket's on delivery. The look-ups before that only make a refusal prompt.
 */
#include "net/packet.h"

#define DROP 0
#define PASS 1

#define STAMP 0xa5000000 /* shares no bit with SOCKET_CLASS_MASK */

#define ICMP_HEADER 8
#define ICMP_ERRORS (1 << 3 | 1 << 4 | 1 << 5 | 1 << 11 | 1 << 12)
#define ICMPV6_FIRST_QUERY 128

#define QUOTE_TICKS 2

static __always_inline u32 *last_stamped(u16 port)
{
	u32 only = 0;
	u32 *ticks = bpf_map_lookup_elem(&stamped_ports, &only);

	return ticks ? &ticks[port] : 0;
}

/* About a second long. It starts well after 0, which an unused port has. */
static __always_inline u32 current_tick(void)
{
	return (bpf_ktime_get_ns() >> 30) + QUOTE_TICKS + 1;
}

static __always_inline bool is_stamp(u32 priority)
{
	return (priority & ~SOCKET_CLASS_MASK) == STAMP;
}

static __always_inline bool may_exchange(u32 a, u32 b)
{
	return same_class(a, b) || (a | b) & PRIV_SOCK;
}

static __always_inline int drop_silently(void)
{
	return deny_silently(-EPERM, SILENT_PROBE) ? DROP : PASS;
}

/* Permissive mode reports a TCP connection once, not for each of its segments. */
static __always_inline int refuse_packet(struct __sk_buff *skb, const struct packet *packet,
					 u32 from, u32 to, bool leaving)
{
	bool tcp = packet->protocol == IPPROTO_TCP;

	if (tcp && SETTING(permissive) &&
	    kind_of_segment(skb, packet->transport) != SEGMENT_OPENING)
		return PASS;
	return deny_traffic(from, to, &packet->to, leaving && !tcp) ? DROP : PASS;
}

/* An ICMP error repeats the start of a datagram, unstamped, to whoever has the sender's port. */
static __always_inline bool quotes_stamped(struct __sk_buff *skb, struct packet *packet)
{
	u8 type = 0;
	u32 *last;

	bpf_skb_load_bytes(skb, packet->transport, &type, sizeof(type));
	if (packet->protocol == IPPROTO_ICMP ? type >= 32 || !(ICMP_ERRORS >> type & 1)
					     : type >= ICMPV6_FIRST_QUERY)
		return false;
	parse_packet(skb, packet->transport + ICMP_HEADER, packet);
	last = last_stamped(packet->from.port);
	return packet->protocol == IPPROTO_UDP && last && current_tick() - *last <= QUOTE_TICKS;
}

static __always_inline int send_datagram(struct __sk_buff *skb, const struct packet *packet,
					 u32 sender, bool connected)
{
	u32 *last = last_stamped(packet->from.port);
	u32 receiver;

	if (sender && last)
		*last = current_tick();
	if (!is_loopback(&packet->to))
		return PASS;
	receiver = class_of_receiver(skb, packet, false);
	/* The ICMP error will not come, and a resolver would wait for it. */
	if (receiver == NO_RECEIVER)
		return sender && connected ? drop_silently() : PASS;
	if (may_exchange(sender, receiver))
		return PASS;
	return refuse_packet(skb, packet, sender, receiver, true);
}

SEC("cgroup_skb/egress")
int on_packet_out(struct __sk_buff *skb)
{
	struct bpf_sock *sk = skb->sk;
	struct packet packet;
	bool loopback;
	u32 sender;

	if (!labels_differ() || !sk)
		return PASS;
	sk = bpf_sk_fullsock(sk);
	if (!sk)
		return PASS;
	sender = class_of_sock(sk);
	loopback = skb->ifindex == LOOPBACK_IFINDEX;
	if (!loopback && !is_kept_local(sender))
		return PASS;
	/* SO_PRIORITY must not forge a stamp. */
	if (loopback && (sender || is_stamp(skb->priority)))
		skb->priority = sender ? STAMP | sender : 0;
	if (loopback && sk->protocol == IPPROTO_TCP)
		return PASS;

	parse_packet(skb, 0, &packet);
	/* Options can reroute a datagram, or have it quoted where quotes_stamped() does not look. */
	if (is_kept_local(sender) &&
	    (!loopback || packet.has_options || packet.protocol != IPPROTO_UDP))
		return refuse_packet(skb, &packet, sender, 0, true);
	if (packet.protocol == IPPROTO_UDP)
		return send_datagram(skb, &packet, sender, sk->state == TCP_ESTABLISHED);
	if (packet.protocol == IPPROTO_ICMP || packet.protocol == IPPROTO_ICMPV6)
		return quotes_stamped(skb, &packet) ? drop_silently() : PASS;
	return PASS;
}

SEC("cgroup_skb/ingress")
int on_packet_in(struct __sk_buff *skb)
{
	struct bpf_sock *sk = skb->sk;
	u32 sender = 0, receiver;
	struct packet packet;
	bool loopback;

	if (!labels_differ() || !sk)
		return PASS;
	sk = bpf_sk_fullsock(sk);
	if (!sk)
		return PASS;
	loopback = skb->ingress_ifindex == LOOPBACK_IFINDEX;
	if (loopback && is_stamp(skb->priority))
		sender = skb->priority & SOCKET_CLASS_MASK;
	receiver = class_of_sock(sk);
	/* A raw socket gets copies of others' packets, so withholding one is no denial. */
	if (sk->type == SOCK_RAW && sender && !(receiver & PRIV_SOCK))
		return drop_silently();
	if (may_exchange(sender, receiver))
		return PASS;

	parse_packet(skb, 0, &packet);
	/* The kernel sends resets, and some acknowledgements, from no socket of the peer's. */
	if (loopback && !sender && packet.protocol == IPPROTO_TCP &&
	    kind_of_segment(skb, packet.transport) == SEGMENT_EMPTY)
		return PASS;
	return refuse_packet(skb, &packet, sender, receiver, false);
}

/* A dropped SYN would leave the caller waiting for minutes. */
static __always_inline int connect_to(struct bpf_sock_addr *call, struct packet *packet)
{
	u32 sender, receiver;

	packet->to.port = call->user_port;
	/* The agent's self-test, which needs no network: it has no other use for port 0. */
	if (!packet->to.port && is_agent(current_subject())) {
		bpf_set_retval(-CALL_DONE);
		return DROP;
	}
	if (!labels_differ() || call->protocol != IPPROTO_TCP || !is_loopback(&packet->to))
		return PASS;
	sender = class_of_sock(call->sk);
	receiver = class_of_receiver(call, packet, true);
	if (receiver == NO_RECEIVER || may_exchange(sender, receiver) ||
	    !deny_traffic(sender, receiver, &packet->to, true))
		return PASS;
	bpf_set_retval(-EACCES);
	return DROP;
}

SEC("cgroup/connect4")
int on_connect4(struct bpf_sock_addr *call)
{
	struct packet packet = {};

	set_ipv4(&packet.to, call->user_ip4);
	return connect_to(call, &packet);
}

SEC("cgroup/connect6")
int on_connect6(struct bpf_sock_addr *call)
{
	struct packet packet = {
		.to.words = { call->user_ip6[0], call->user_ip6[1], call->user_ip6[2],
			      call->user_ip6[3] },
	};

	return connect_to(call, &packet);
}
