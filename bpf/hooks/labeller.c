// SPDX-License-Identifier: GPL-2.0
/* Turns a stamp into an IP option: see net/labeller.h. The agent attaches it to each interface. */
#include "net/batch.h"
#include "net/client.h"
#include "net/plain.h"
#include "net/quote.h"

/* Whether it fits its path, as the kernel has made it, but will not with that many bytes more. */
static __always_inline bool outgrows(struct __sk_buff *skb, const struct packet *packet, u32 more)
{
	u32 length = packet->length, mtu;

	if (skb->gso_size)
		length = packet->transport + (packet->tcp_header ?: UDP_HEADER) + skb->gso_size;
	if (length + more <= SMALLEST_MTU)
		return false;
	mtu = path_mtu(address(skb), packet->ipv4);
	return length <= mtu && length + more > mtu;
}

/* Gives the packet the label in its "format", keeps it within the MTU, and returns the verdict. */
__noinline int add_label(struct __sk_buff *skb, u32 ip, struct packet *packet, u32 stamp)
{
	u32 flags = BPF_F_ADJ_ROOM_FIXED_GSO;
	struct option option = {};
	bool tcp, too_long;

	if (!packet || (is_front_of_batch(skb, ip, packet) &&
			bpf_skb_change_tail(skb, ip + packet->length, 0)))
		return failure(TC_DROP);
	write_option(packet, &option);
	tcp = packet->protocol == IPPROTO_TCP;
	too_long = outgrows(skb, packet, option.size);
	if (too_long && skb->gso_size) {
		if (!tcp) {
			skb->priority = stamp;
			return split_batch(skb, ip, packet) ? failure(TC_DROP)
							    : bpf_redirect(skb->ifindex, 0);
		}
		flags = too_long = 0; /* the kernel is told to cut shorter segments */
	}
	if ((too_long && !tcp && !packet->is_fragment && make_fragment(skb, ip, packet)) ||
	    insert_option(skb, ip, &option, IPV6_HOP_BY_HOP, flags))
		return failure(TC_DROP);
	packet->transport += option.size;
	if (too_long && (tcp ? split_segment(skb, ip, packet) : split_fragment(skb, ip, packet)))
		return failure(TC_DROP);
	return TC_NEXT;
}

/* Chooses the format. The policy may have changed since the packet was stamped. */
static __always_inline bool prepare_label(struct packet *packet, u32 stamp, enum side side)
{
	struct peer peer;

	packet->class = stamp & SOCKET_CLASS_MASK;
	packet->label = *label_of_class(stamp);
	if (stamp & STAMP_LOCAL) {
		packet->format = FORMAT_LOCAL;
		return side == SIDE_INNER;
	}
	peer = peer_at(&packet->to);
	if (!format_of(peer) || !in_range(peer, &packet->label))
		return false;
	packet->doi = peer.doi;
	if (format_of(peer) != FORMAT_SINGLE && is_classified(&packet->label))
		packet->format = format_of(peer);
	return true;
}

/*
 * A reset, a SYN-ACK or the last acknowledgement answers in its client's class. Whether one passes
 * the cgroup programs, and so has a stamp, depends on the kernel.
 */
static __always_inline bool is_kernels_segment(struct __sk_buff *skb, const struct packet *packet)
{
	struct bpf_sock *sk = skb->sk;

	if (skb->ingress_ifindex || packet->has_options || !is_empty_segment(packet))
		return false;
	sk = sk ? bpf_sk_fullsock(sk) : 0;
	if (!sk)
		return true;
	if (sk->type == SOCK_RAW)
		return is_kernels_socket(address(sk));
	return packet->tcp_flags & TCP_RST && !is_stamp(skb->priority);
}

/* What this host has labelled can be sent astray by a bridge or by address translation. */
static __always_inline bool is_astray(struct __sk_buff *skb, const struct packet *packet)
{
	struct peer peer;

	if (packet->format == FORMAT_LOCAL)
		return true;
	if (!packet->format || skb->tc_index != LABELLED_HERE)
		return false;
	peer = peer_at(&packet->to);
	return format_of(peer) != packet->format || !in_range(peer, &packet->label);
}

/* Most packets with no stamp have no more than this read. */
static __always_inline bool is_ordinary(struct __sk_buff *skb, u8 protocol)
{
	struct bpf_sock *sk = skb->sk;

	if (protocol != IPPROTO_TCP)
		return protocol;
	return skb->ingress_ifindex || (sk && sk->state == TCP_ESTABLISHED);
}

static __always_inline int label_packet(struct __sk_buff *skb, enum side side)
{
	u32 class = skb->priority ^ STAMP, stamp, ip;
	int verdict = class && class <= CLASS_MASK ? plainly_label(skb, class) : NOT_LABELLED;
	struct packet packet;
	u64 header;

	if (verdict != NOT_LABELLED)
		return verdict;
	stamp = is_stamp(skb->priority) ? skb->priority : 0;
	if (!is_ip(skb))
		return stamp ? failure(TC_DROP) : TC_NEXT;
	if (!stamp && side == SIDE_INNER && skb->ingress_ifindex)
		return TC_NEXT;
	header = ip_header_of(address(skb));
	ip = header - start_of(skb);
	if (!stamp && is_ordinary(skb, plain_protocol(peek(header, 8), peek(header + 9, 1))))
		return TC_NEXT;
	packet = (struct packet){};
	read_packet(header, end_of_headers(skb), &packet);
	if (is_kernels_segment(skb, &packet)) {
		stamp = client_answered(&packet);
		if (stamp == NO_CLASS || !(stamp & CLIENT_MASK))
			return TC_NEXT;
	} else if (!stamp) {
		if (side == SIDE_INNER || !is_astray(skb, &packet))
			return TC_NEXT;
		return deny_silently(TC_DROP, SILENT_PROBE) ?: TC_NEXT;
	}

	/* The next interface's labeller, under a bridge or a tunnel, has nothing left to do. */
	skb->priority = 0;
	if (stamp & STAMP_TRIM)
		return trim_quote(skb, ip, &packet) ? failure(TC_DROP) : TC_NEXT;
	if (packet.format == FORMAT_CIPSO) /* the kernel's own copy */
		return TC_NEXT;
	if (packet.has_options || !prepare_label(&packet, stamp, side) || is_broadcast(skb, ip))
		return failure(TC_DROP);
	skb->tc_index = LABELLED_HERE;
	return packet.format ? add_label(skb, ip, &packet, stamp) : TC_NEXT;
}

SEC("tc")
int macagent_outer(struct __sk_buff *skb)
{
	return label_packet(skb, SIDE_OUTER);
}

SEC("tc")
int macagent_inner(struct __sk_buff *skb)
{
	return label_packet(skb, SIDE_INNER);
}
