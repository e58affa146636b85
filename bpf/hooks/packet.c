// SPDX-License-Identifier: GPL-2.0
/*
 * IP packets. No LSM hook sees one leave, so these programs sit at the root of the cgroup tree.
 *
 * A packet loses its socket on the way through the loopback device but keeps its priority, which
 * that device has no use for. So the sender's class is stamped there, and compared with the
 * receiving socket's on delivery. The look-ups before that only make a refusal prompt. On any
 * other interface the labeller turns the stamp into an IP option: see net/labeller.h.
 */
#include "net/arrival.h"
#include "net/packet.h"
#include "net/plain.h"
#include "net/quote.h"

#define DROP 0
#define PASS 1

#define PACKET_LOOPBACK 5
#define ICMPV6_ECHO_REPLY 129
#define ICMPV6_REDIRECT 137

static __always_inline bool may_exchange(u32 a, u32 b)
{
	return same_class(a, b) || (a | b) & PRIV_SOCK;
}

static __always_inline int drop_silently(void)
{
	return deny_silently(-EPERM, SILENT_PROBE) ? DROP : PASS;
}

/* Most packets have no more than this read. */
static __always_inline u8 plain_protocol_of(struct __sk_buff *skb)
{
	const u8 *ip = (void *)(long)skb->data;

	if (ip + IPV4_HEADER > (u8 *)(long)skb->data_end)
		return 0;
	return plain_protocol(*(const u64 *)ip, ip[9]);
}

static __always_inline void read_headers(struct __sk_buff *skb, struct packet *packet)
{
	*packet = (struct packet){};
	read_packet(start_of(skb), end_of_headers(skb), packet);
}

/* Permissive mode reports a TCP connection once, not for each of its segments. */
static __always_inline bool was_reported(const struct packet *packet)
{
	return packet->protocol == IPPROTO_TCP && SETTING(permissive) && !is_opening(packet);
}

/* Only what is not TCP leaves during its sender's system call. */
static __always_inline int refuse_departure(const struct packet *packet, enum fault fault)
{
	bool in_call = packet->protocol != IPPROTO_TCP;

	if (was_reported(packet))
		return PASS;
	if (fault == FAULT_UNLISTED && !(packet->class & SOCKET_HEARD))
		fault = FAULT_NONE;
	if (fault && (!in_call || packet->class & SOCKET_HEARD))
		return deny_packet(packet, 0, fault) ? DROP : PASS;
	return deny_traffic(packet->class, 0, &packet->to, in_call, fault) ? DROP : PASS;
}

/*
 * An ICMP error or an echo repeats, with no label, the packet that it answers, and reply.c has
 * looked at that. An error is still needed, to find a path's MTU, so the labeller cuts it short.
 */
static __always_inline int send_kernels_own(struct __sk_buff *skb, const struct packet *packet)
{
	u8 type = 0;
	bool secret;

	if (!is_icmp(packet))
		return PASS;
	bpf_skb_load_bytes(skb, packet->transport, &type, sizeof(type));
	if (!packet->ipv4 && type == ICMPV6_REDIRECT) /* quotes too, and passes no hook */
		return labeller_ahead(address(skb)) == SIDES ? PASS : drop_silently();
	if (!packet->ipv4 && !is_icmp_error(packet, type) && type != ICMPV6_ECHO_REPLY)
		return PASS;
	secret = handed(HAND_SECRET, true);
	hand_on(HAND_SECRET, true); /* it must not speak for the next */
	if (!secret)
		return PASS;
	if (!is_icmp_error(packet, type) || labeller_ahead(address(skb)) == SIDES)
		return drop_silently();
	skb->priority = STAMP | STAMP_TRIM;
	return PASS;
}

static __always_inline int send_to_loopback(struct __sk_buff *skb, struct packet *packet,
					    u32 sender, bool connected)
{
	u32 receiver;

	packet->class = sender & SOCKET_CLASS_MASK;
	packet->label = *class_of(sender);
	if (packet->format)
		return refuse_departure(packet, FAULT_FORGED);
	if (packet->protocol == IPPROTO_TCP)
		return PASS;
	/* Options can reroute a datagram. */
	if (is_kept_local(sender) && (packet->has_options || packet->protocol != IPPROTO_UDP))
		return refuse_departure(packet, FAULT_OPTIONS);
	/* A tunnel's socket takes its datagrams before they are checked, so this has to refuse. */
	if (packet->protocol != IPPROTO_UDP || !(is_loopback(&packet->to) || sender))
		return PASS;
	receiver = class_of_receiver(skb, packet, false);
	/* The ICMP error will not come, and a resolver would wait for it. */
	if (receiver == NO_RECEIVER)
		return sender && connected && is_loopback(&packet->to) ? drop_silently() : PASS;
	if (may_exchange(sender, receiver))
		return PASS;
	return deny_traffic(sender, receiver, &packet->to, true, FAULT_NONE) ? DROP : PASS;
}

/* The long way has a function of its own, so that the short one need not set up for it. */
static __noinline int judge_departure(struct __sk_buff *skb, u32 sender)
{
	struct bpf_sock *sk = skb->sk;
	struct packet packet;
	enum fault fault;

	sk = sk ? bpf_sk_fullsock(sk) : 0;
	if (!sk)
		return PASS;
	read_headers(skb, &packet);
	if (sk->type == SOCK_RAW && is_kernels_socket(address(sk)))
		return send_kernels_own(skb, &packet);
	if (skb->ifindex == LOOPBACK_IFINDEX)
		return send_to_loopback(skb, &packet, sender, sk->state == TCP_ESTABLISHED);
	fault = send_off(skb, &packet, sender, sk->state);
	return fault ? refuse_departure(&packet, fault) : PASS;
}

SEC("cgroup_skb/egress")
int on_packet_out(struct __sk_buff *skb)
{
	struct bpf_sock *sk = skb->sk;
	bool loopback;
	u32 sender;
	u8 plain;

	if ((!labels_differ() && is_tcp_or_udp(plain_protocol_of(skb))) || !sk)
		return PASS;
	sender = class_of_sock(sk);
	loopback = skb->ifindex == LOOPBACK_IFINDEX;
	if (has_peers() && !loopback && plainly_leaves(skb, sender))
		return PASS;
	plain = plain_protocol_of(skb);
	if (loopback && sender)
		skb->priority = STAMP | (sender & SOCKET_CLASS_MASK);
	else if (is_stamp(skb->priority)) /* SO_PRIORITY must not forge one */
		skb->priority = 0;
	if (loopback ? plain == IPPROTO_TCP : !sender && !has_peers() && is_tcp_or_udp(plain))
		return PASS;
	return judge_departure(skb, sender) ? PASS : DROP;
}

/* The kernel sends resets, and some acknowledgements, from no socket of the peer's. */
static __always_inline bool is_kernels_reply(const struct packet *packet, bool loopback)
{
	if (packet->format || packet->class || !is_empty_segment(packet) || is_opening(packet))
		return false;
	return loopback || (packet->is_listed && packet->tcp_flags & TCP_RST);
}

static __always_inline int refuse_arrival(const struct packet *packet, u32 receiver,
					  enum fault fault)
{
	if (was_reported(packet))
		return PASS;
	if (fault == FAULT_DIFFERS && !packet->format && !packet->is_listed)
		return deny_traffic(packet->class, receiver, &packet->to, false, FAULT_NONE) ? DROP
											     : PASS;
	return deny_packet(packet, receiver, fault | FAULT_ARRIVING) ? DROP : PASS;
}

/* For a packet with no option. A multi-level socket may have to note whose it is. */
static __always_inline bool plainly_takes(struct bpf_sock *sk, u32 receiver, u32 sender,
					  bool loopback)
{
	if (receiver & SOCKET_ANSWERS)
		return (receiver & CLIENT_MASK) == (sender & CLASS_MASK);
	if (receiver & PRIV_SOCK)
		return loopback && sk->state != TCP_LISTEN;
	return may_exchange(sender, receiver);
}

SEC("cgroup_skb/ingress")
int on_packet_in(struct __sk_buff *skb)
{
	struct bpf_sock *sk = skb->sk;
	enum fault fault = FAULT_NONE;
	u32 sender = 0, receiver;
	struct packet packet;
	bool loopback;
	u8 plain;

	if ((!labels_differ() && plain_protocol_of(skb)) || !sk)
		return PASS;
	receiver = class_of_sock(sk);
	loopback = skb->ingress_ifindex == LOOPBACK_IFINDEX;
	if (has_peers() && !loopback && skb->pkt_type != PACKET_LOOPBACK &&
	    plainly_arrives(skb, sk, receiver))
		return PASS;
	plain = plain_protocol_of(skb);
	if (loopback && is_stamp(skb->priority))
		sender = skb->priority & SOCKET_CLASS_MASK;
	if (!(sender | receiver) && !has_peers() && is_tcp_or_udp(plain))
		return PASS;
	sk = bpf_sk_fullsock(sk);
	if (!sk)
		return PASS;
	if (plain && sk->type != SOCK_RAW && (loopback || !has_peers()) &&
	    plainly_takes(sk, receiver, sender, loopback))
		return PASS;

	read_headers(skb, &packet);
	/* The copy of a broadcast that the agent does not know to be one: see decide_destination(). */
	if (skb->pkt_type == PACKET_LOOPBACK && peer_at(&packet.to).kind)
		return drop_silently();
	if (loopback && !packet.format) {
		packet.class = sender;
		packet.label = *class_of(sender);
	} else {
		fault = identify_sender(&packet, skb->tc_index);
	}
	if (receiver & PRIV_SOCK) {
		if (!fault && sk->type != SOCK_RAW)
			fault = serve_client(sk, receiver, &packet);
		else if (sk->state == TCP_LISTEN) /* for permissive mode */
			hand_on(HAND_CLIENT, 0);
	} else if (sk->type == SOCK_RAW && (fault || packet.class || is_classified(&packet.label) ||
					    quotes_classified(skb, 0, &packet))) {
		/* It gets copies of others' packets, so withholding one is no denial. */
		return drop_silently();
	} else if (!fault && !(packet.class & PRIV_SOCK) &&
		   !same_label(&packet.label, class_of(receiver))) {
		fault = FAULT_DIFFERS;
	}
	/* With SYN cookies the answer comes from no socket. */
	if (!fault && packet.is_listed && is_opening(&packet)) {
		if (!(receiver & PRIV_SOCK))
			packet.class = receiver;
		remember_client(&packet);
	}
	if (!fault || is_kernels_reply(&packet, loopback))
		return PASS;
	return refuse_arrival(&packet, receiver, fault);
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
	if (!labels_differ() || call->protocol != IPPROTO_TCP)
		return PASS;
	if (is_loopback(&packet->to)) {
		sender = class_of_sock(call->sk);
		receiver = class_of_receiver(call, packet, true);
		if (receiver == NO_RECEIVER || may_exchange(sender, receiver) ||
		    !deny_traffic(sender, receiver, &packet->to, true, FAULT_NONE))
			return PASS;
	} else if (!has_peers() || class_of_sock(call->sk) || !check_destination(0, &packet->to)) {
		return PASS; /* socket.c has checked a classified caller */
	}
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
