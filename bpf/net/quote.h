/* SPDX-License-Identifier: GPL-2.0 */
/* An ICMP error quotes the start of the packet that caused it, and has no label of its own. */
#pragma once
#include "net/peer.h"
#include "net/resize.h"

/* Whether the packet, whose IP header is at "ip", is an ICMP error about a classified one. */
__noinline int quotes_classified(struct __sk_buff *skb, u32 ip, const struct packet *packet)
{
	struct packet quoted = {};
	u8 type = 0;

	if (!packet || !is_icmp(packet) || packet->is_later_fragment ||
	    bpf_skb_load_bytes(skb, ip + packet->transport, &type, sizeof(type)) ||
	    !is_icmp_error(packet, type) ||
	    !read_at(skb, ip + packet->transport + ICMP_HEADER, &quoted))
		return false;
	return quoted.format || bare_class(peer_at(&quoted.to));
}

/* Leaves an ICMP error only the quoted headers, by which its receiver finds the socket. */
__noinline int trim_quote(struct __sk_buff *skb, u32 ip, const struct packet *packet)
{
	struct packet quoted = {};
	u64 pseudo_header = 0;
	u32 icmp, length;

	if (!packet)
		return -EINVAL;
	icmp = ip + packet->transport;
	if (!read_at(skb, icmp + ICMP_HEADER, &quoted))
		return -EINVAL;
	length = ICMP_HEADER + quoted.transport + (quoted.is_later_fragment ? 0 : UDP_HEADER);
	if (skb->len <= icmp + length)
		return 0;
	if (!packet->ipv4) {
		pseudo_header = swap16(length) + swap16(IPPROTO_ICMPV6);
		for (u32 word = 0; word < 4; word++)
			pseudo_header += (u64)packet->from.words[word] + packet->to.words[word];
	}
	return shorten(skb, ip, packet->ipv4, packet->transport + length) ||
	       store16(skb, icmp + 2, 0) ||
	       store16(skb, icmp + 2, checksum_from(skb, icmp, pseudo_header));
}
