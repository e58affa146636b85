// SPDX-License-Identifier: GPL-2.0
/*
 * Two kinds of packet get past the check at a socket: an ICMP error, which is queued for whoever has
 * the quoted port, and a datagram for a tunnel, which is unwrapped first. The agent attaches this
 * wherever it attaches a labeller, to see them as they come in.
 */
#include "net/frame.h"
#include "net/packet.h"
#include "net/quote.h"

/* From the first ten bytes of its IP header. */
static __always_inline bool needs_screening(const u8 *ip)
{
	if (ip[0] >> 4 == 6)
		return ip[6] == IPV6_HOP_BY_HOP || ip[6] == IPPROTO_ICMPV6;
	return ip[9] == IPPROTO_ICMP || (ip[9] == IPPROTO_UDP && ip[0] != IPV4_PLAIN);
}

/* A function of its own, or its copy of the headers would take stack that trim_quote() needs. */
__noinline int read_incoming(struct __sk_buff *skb, u32 ip, struct packet *packet)
{
	return read_at(skb, ip, packet);
}

static __always_inline bool is_for_tunnel(struct __sk_buff *skb, const struct packet *packet)
{
	struct bpf_sock *sk = receiver_of(skb, packet, false);
	bool unwraps;

	if (!sk)
		return false;
	unwraps = READ(udp_sock, address(sk), encap_type);
	bpf_sk_release(sk);
	return unwraps;
}

SEC("tc")
int macagent_screen(struct __sk_buff *skb)
{
	u32 ip = ip_offset(skb);
	struct packet packet;
	u8 start[10];

	if (!is_ip(skb) || bpf_skb_load_bytes(skb, ip, start, sizeof(start)) ||
	    !needs_screening(start))
		return TC_NEXT;
	packet = (struct packet){};
	if (!read_incoming(skb, ip, &packet))
		return TC_NEXT;
	if (packet.protocol == IPPROTO_UDP && is_classified(&packet.label) &&
	    is_for_tunnel(skb, &packet))
		return deny_packet(&packet, 0, FAULT_TUNNEL | FAULT_ARRIVING) ? TC_DROP : TC_NEXT;
	if (!quotes_classified(skb, ip, &packet))
		return TC_NEXT;
	return packet.is_fragment || trim_quote(skb, ip, &packet) ? failure(TC_DROP) : TC_NEXT;
}
