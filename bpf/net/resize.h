/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kernel fills packets to the MTU, knowing nothing of the label that they are to get. One that
 * no longer fits is cut in two here: TCP into two segments, and UDP into two fragments.
 */
#pragma once
#include "net/read.h"
#include "net/write.h"

#define BPF_F_PSEUDO_HDR (1 << 4)
#define CHECKSUM_PARTIAL 3
#define RTAX_MTU 2
#define SMALLEST_MTU 512 /* the kernel believes no path to have less */

/* Longer than the headers before UDP's, and than a label with a fragment header. */
#define GAP 64

static __always_inline u32 lower_mtu(u32 mtu, u32 other)
{
	return other && other < mtu ? other : mtu;
}

__noinline int path_mtu(u64 skb, u32 ipv4)
{
	u64 route = READ(sk_buff, skb, _skb_refdst) & ~1ull;
	u64 metrics = READ(dst_entry, route, _metrics) & ~3ull;
	u32 mtu = READ(net_device, READ(sk_buff, skb, dev), mtu);

	if (!route)
		return mtu;
	if (ipv4)
		mtu = lower_mtu(mtu, READ_BITS(rtable, route, rt_pmtu));
	return lower_mtu(mtu, peek(metrics + (RTAX_MTU - 1) * sizeof(u32), 4));
}

/* A stretch of a packet, to be gone through in steps. */
struct stretch {
	struct __sk_buff *skb;
	u64 sum;
	u32 at, end;
	u32 to; /* where it is copied */
};

#define STEP 64

/* Returns how many bytes it read. */
static __always_inline u64 read_step(u32 index, struct stretch *stretch, u32 chunk[STEP / 4])
{
	u64 at = opaque(stretch->at + index * STEP), size = stretch->end - at;

	size = proven_size(size < STEP ? size : STEP, STEP);
	return size && !bpf_skb_load_bytes(stretch->skb, at, chunk, size) ? size : 0;
}

static __always_inline u32 steps_of(const struct stretch *stretch)
{
	return (stretch->end - stretch->at + STEP - 1) / STEP;
}

static long sum_step(u32 index, struct stretch *stretch)
{
	u32 chunk[STEP / 4] = {};
	u64 sum = stretch->sum;

	if (!read_step(index, stretch, chunk))
		return 1;
	for (u32 word = 0; word < STEP / 4; word++)
		sum += chunk[word];
	stretch->sum = opaque(sum);
	return 0;
}

/* The Internet checksum of the packet's bytes from an offset on, and of "more". */
__noinline int checksum_from(struct __sk_buff *skb, u32 at, u64 more)
{
	struct stretch stretch = { skb, more, at, skb->len };

	bpf_loop(steps_of(&stretch), sum_step, &stretch, 0);
	return fold_sum(stretch.sum);
}

static __always_inline long store16(struct __sk_buff *skb, u32 at, u16 value)
{
	return bpf_skb_store_bytes(skb, at, &value, sizeof(value), 0);
}

static __always_inline u16 load16(struct __sk_buff *skb, u32 at)
{
	u16 value = 0;

	bpf_skb_load_bytes(skb, at, &value, sizeof(value));
	return value;
}

/* Sets a 16-bit field of an IPv4 header, and mends the checksum. */
__noinline int set_ipv4_field(struct __sk_buff *skb, u32 ip, u32 field, u32 value)
{
	return bpf_l3_csum_replace(skb, ip + 10, load16(skb, ip + field), swap16(value), 2) ||
	       store16(skb, ip + field, swap16(value));
}

/* Lengths are counted from the IP header. */
static __always_inline long set_length(struct __sk_buff *skb, u32 ip, bool ipv4, u32 length)
{
	return ipv4 ? set_ipv4_field(skb, ip, 2, length)
		    : store16(skb, ip + 4, swap16(length - IPV6_HEADER));
}

__noinline int shorten(struct __sk_buff *skb, u32 ip, u32 ipv4, u32 length)
{
	return bpf_skb_change_tail(skb, ip + length, 0) || set_length(skb, ip, ipv4, length);
}

static __always_inline bool awaits_checksum(struct __sk_buff *skb)
{
	return READ_BITS(sk_buff, address(skb), ip_summed) == CHECKSUM_PARTIAL;
}

/*
 * A device cannot sum a datagram that it gets in pieces. No helper cancels the request to it, but
 * the kernel does so when the packet's start moves past the UDP header, as taking bytes out does.
 */
__noinline int finish_checksum(struct __sk_buff *skb, u32 udp)
{
	u8 taken[GAP] = {};

	if (!awaits_checksum(skb))
		return 0;
	if (store16(skb, udp + 6, checksum_from(skb, udp, 0) ?: 0xffff) ||
	    bpf_skb_load_bytes(skb, udp, taken, sizeof(taken)) ||
	    make_room(skb, -(s32)sizeof(taken), 0) || make_room(skb, sizeof(taken), 0) ||
	    bpf_skb_store_bytes(skb, udp, taken, sizeof(taken), 0))
		return -ENOMEM;
	return awaits_checksum(skb);
}

/* Makes a whole datagram, with no label yet, its own only fragment. */
__noinline int make_fragment(struct __sk_buff *skb, u32 ip, struct packet *packet)
{
	struct option header = { .words = { 0, bpf_get_prandom_u32() }, .size = FRAGMENT_HEADER };

	if (!packet || finish_checksum(skb, ip + packet->transport))
		return -ENOMEM;
	if (packet->ipv4) /* one that was not to be fragmented may have no id */
		return set_ipv4_field(skb, ip, 4, (u16)header.words[1] ?: 1) ||
		       set_ipv4_field(skb, ip, 6, 0);
	packet->transport += FRAGMENT_HEADER;
	return insert_option(skb, ip, &header, IPV6_FRAGMENT, 0);
}

/* Sets where the fragment starts, in bytes from where it did, and whether more follow. */
static __always_inline long set_fragment(struct __sk_buff *skb, u32 ip, const struct packet *packet,
					 u16 was, u32 moved, bool more)
{
	if (packet->ipv4)
		return set_ipv4_field(skb, ip, 6,
				      (was + moved / 8) | (more ? IPV4_MORE_FRAGMENTS : 0));
	return store16(skb, ip + packet->transport - 6,
		       swap16((was + moved) | (more ? IPV6_MORE_FRAGMENTS : 0)));
}

/*
 * Sends the front of a labelled fragment, and leaves the rest in its place. After finish_checksum()
 * some kernels take the UDP header to lie past the gap, and let no packet end before that.
 */
__noinline int split_fragment(struct __sk_buff *skb, u32 ip, const struct packet *packet)
{
	u8 tail[GAP + 8] = {};
	u32 data, front;
	u64 rest;
	u16 was;

	if (!packet)
		return -EINVAL;
	data = ip + packet->transport;
	front = (skb->len - data - GAP) & ~7;
	rest = proven_size(skb->len - data - front, sizeof(tail));
	was = swap16(load16(skb, packet->ipv4 ? ip + 6 : data - 6));
	if (!rest)
		return -EINVAL;
	return bpf_skb_load_bytes(skb, data + front, tail, rest) ||
	       shorten(skb, ip, packet->ipv4, packet->transport + front) ||
	       set_fragment(skb, ip, packet, was, 0, true) ||
	       bpf_clone_redirect(skb, skb->ifindex, 0) ||
	       shorten(skb, ip, packet->ipv4, packet->transport + rest) ||
	       set_fragment(skb, ip, packet, was, front, false) ||
	       bpf_skb_store_bytes(skb, data, tail, rest, 0);
}

/* TCP always leaves its checksum to the device, and so far it covers only the pseudo-header. */
static __always_inline long shorten_segment(struct __sk_buff *skb, u32 ip,
					    const struct packet *packet, u32 payload, u8 flags)
{
	u32 tcp = ip + packet->transport;
	u32 length = packet->tcp_header + payload;

	return bpf_l4_csum_replace(skb, tcp + 16, swap16(skb->len - tcp), swap16(length),
				   BPF_F_PSEUDO_HDR | 2) ||
	       bpf_skb_store_bytes(skb, tcp + 13, &flags, sizeof(flags), 0) ||
	       shorten(skb, ip, packet->ipv4, packet->transport + length);
}

/* The same for a labelled segment. What a SYN has no room for is sent again after the handshake. */
__noinline int split_segment(struct __sk_buff *skb, u32 ip, const struct packet *packet)
{
	u8 tail[LONGEST_OPTION] = {};
	u32 tcp, data, front, sequence = 0;

	if (!packet)
		return -EINVAL;
	tcp = ip + packet->transport;
	data = tcp + packet->tcp_header;
	front = skb->len - data - sizeof(tail);
	if (bpf_skb_load_bytes(skb, data + front, tail, sizeof(tail)) ||
	    bpf_skb_load_bytes(skb, tcp + 4, &sequence, sizeof(sequence)) ||
	    shorten_segment(skb, ip, packet, front, packet->tcp_flags & ~(TCP_FIN | TCP_PSH)))
		return -ENOMEM;
	if (packet->tcp_flags & TCP_SYN)
		return 0;
	sequence = swap32(swap32(sequence) + front);
	return bpf_clone_redirect(skb, skb->ifindex, 0) ||
	       shorten_segment(skb, ip, packet, sizeof(tail), packet->tcp_flags) ||
	       bpf_skb_store_bytes(skb, tcp + 4, &sequence, sizeof(sequence), 0) ||
	       bpf_skb_store_bytes(skb, data, tail, sizeof(tail), 0);
}
