/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kernel cuts a batch of datagrams (UDP_SEGMENT) apart only after the labeller, and then it is
 * too late to fragment one that its label has made too long. So such a batch is sent to the
 * labeller again once for each datagram, which is at its front and is all that its headers count.
 */
#pragma once
#include "net/resize.h"

#define MOST_IN_A_BATCH 128

static long copy_step(u32 index, struct stretch *stretch)
{
	u32 chunk[STEP / 4] = {};
	u64 size = proven_size(read_step(index, stretch, chunk), STEP);

	return !size ||
	       bpf_skb_store_bytes(stretch->skb, stretch->to + index * STEP, chunk, size, 0);
}

/* Puts the datagram that starts at an offset at the front. Its checksum is still the device's job. */
__noinline int bring_forward(struct __sk_buff *skb, u32 ip, const struct packet *packet, u32 at)
{
	struct stretch stretch = { skb, .at = at, .end = at + skb->gso_size };
	u32 udp, length;

	if (!packet)
		return -EINVAL;
	udp = ip + packet->transport;
	stretch.to = udp + UDP_HEADER;
	if (stretch.end > skb->len)
		stretch.end = skb->len;
	length = UDP_HEADER + stretch.end - at;
	return bpf_loop(steps_of(&stretch), copy_step, &stretch, 0) < 0 ||
	       bpf_l4_csum_replace(skb, udp + 6, load16(skb, udp + 4), swap16(length),
				   BPF_F_PSEUDO_HDR | 2) ||
	       store16(skb, udp + 4, swap16(length)) ||
	       set_length(skb, ip, packet->ipv4, packet->transport + length);
}

/* Sends all but the last, which the caller has to. */
static __always_inline long split_batch(struct __sk_buff *skb, u32 ip, const struct packet *packet)
{
	u64 at = ip + packet->transport + UDP_HEADER;

#pragma nounroll
	for (u32 count = 0; count < MOST_IN_A_BATCH; count++) {
		if (bring_forward(skb, ip, packet, at))
			break;
		at = opaque(at + skb->gso_size);
		if (at >= skb->len)
			return 0;
		bpf_clone_redirect(skb, skb->ifindex, 0); /* a full queue loses only this one */
	}
	return -ENOMEM;
}

static __always_inline bool is_front_of_batch(struct __sk_buff *skb, u32 ip,
					      const struct packet *packet)
{
	return packet->protocol == IPPROTO_UDP && skb->gso_size && ip + packet->length < skb->len &&
	       packet->length > packet->transport;
}
