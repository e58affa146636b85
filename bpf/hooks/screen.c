// SPDX-License-Identifier: GPL-2.0
/*
 * Two kinds of packet get past the check at a socket: an ICMP error, which is queued for whoever has
 * the quoted port, and a datagram for a tunnel, which is unwrapped first. The agent attaches this
 * wherever it attaches a labeller, to see them as they come in.
 */
#include "net/frame.h"
#include "net/packet.h"
#include "net/quote.h"

/* The kernel's counts of sockets that unwrap datagrams. Where it hides them, their addresses are 0. */
extern void udp_encap_needed_key __ksym __weak;
extern void udpv6_encap_needed_key __ksym __weak;

static __always_inline bool may_be_tunnels(const void *count)
{
	u64 at = address(count);

	return !at || peek(at, 4);
}

static __always_inline bool needs_screening(struct __sk_buff *skb, u64 ip)
{
	struct ipv4_header *header;
	const u8 *bytes;

	if (!find_ipv4_header(skb, ip, &header))
		return true;
	bytes = (const u8 *)header;
	if (header->first >> 4 == 4)
		return header->protocol == IPPROTO_ICMP ||
		       (header->protocol == IPPROTO_UDP && header->first != IPV4_PLAIN &&
			may_be_tunnels(&udp_encap_needed_key));
	if (bytes[6] != IPV6_HOP_BY_HOP)
		return bytes[6] == IPPROTO_ICMPV6;
	return bytes + IPV6_HEADER + 1 > (u8 *)(long)skb->data_end ||
	       bytes[IPV6_HEADER] == IPPROTO_ICMPV6 ||
	       (bytes[IPV6_HEADER] != IPPROTO_TCP && may_be_tunnels(&udpv6_encap_needed_key));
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
	u64 ip = READ(sk_buff, address(skb), mac_len); /* the kernel has just put that much back */
	struct packet packet;

	if (!is_ip(skb) || !needs_screening(skb, ip))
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
