/* SPDX-License-Identifier: GPL-2.0 */
/* What the cgroup programs see of a packet or a connect, and the socket it is bound for. */
#pragma once
#include "net/address.h"

#define LOOPBACK_IFINDEX 1 /* in every network namespace */
#define BPF_F_CURRENT_NETNS (-1L)
#define TCP_ESTABLISHED 1
#define TCP_SYN 0x02
#define TCP_ACK 0x10

union ip_header {
	struct {
		u8 version_and_length;
		u8 unused[8];
		u8 protocol;
		u16 checksum;
		u32 from, to;
	} ipv4;
	struct {
		u8 unused[6];
		u8 protocol;
		u8 hop_limit;
		u32 from[4], to[4];
	} ipv6;
};

struct packet {
	struct endpoint from, to;
	u32 transport; /* the offset of the header after IP's */
	u8 protocol;
	bool has_options;
};

/* Reads the IP header at an offset. The ports mean something only for TCP and UDP. */
static __always_inline void parse_packet(struct __sk_buff *skb, u32 offset, struct packet *packet)
{
	union ip_header ip = {};
	u16 ports[2] = {};

	bpf_skb_load_bytes(skb, offset, &ip, sizeof(ip.ipv4));
	if (ip.ipv4.version_and_length >> 4 == 4) {
		set_ipv4(&packet->from, ip.ipv4.from);
		set_ipv4(&packet->to, ip.ipv4.to);
		packet->protocol = ip.ipv4.protocol;
		packet->transport = offset + (ip.ipv4.version_and_length & 0xf) * 4;
		packet->has_options = ip.ipv4.version_and_length != 0x45;
	} else {
		bpf_skb_load_bytes(skb, offset, &ip, sizeof(ip.ipv6));
		__builtin_memcpy(packet->from.words, ip.ipv6.from, sizeof(ip.ipv6.from));
		__builtin_memcpy(packet->to.words, ip.ipv6.to, sizeof(ip.ipv6.to));
		packet->protocol = ip.ipv6.protocol;
		packet->transport = offset + sizeof(ip.ipv6);
		packet->has_options = false; /* they show as another protocol */
	}
	bpf_skb_load_bytes(skb, packet->transport, ports, sizeof(ports));
	packet->from.port = ports[0];
	packet->to.port = ports[1];
}

enum segment {
	SEGMENT_OPENING,
	SEGMENT_EMPTY,
	SEGMENT_DATA
};

static __always_inline enum segment kind_of_segment(struct __sk_buff *skb, u32 transport)
{
	struct {
		u8 length, flags;
	} tcp = {};

	bpf_skb_load_bytes(skb, transport + 12, &tcp, sizeof(tcp));
	if ((tcp.flags & (TCP_SYN | TCP_ACK)) == TCP_SYN)
		return SEGMENT_OPENING;
	return skb->len == transport + (tcp.length >> 4) * 4 ? SEGMENT_EMPTY : SEGMENT_DATA;
}

#define NO_RECEIVER (~0u)

/* The class of the socket that would get the packet. */
static __always_inline u32 class_of_receiver(void *context, const struct packet *packet, bool tcp)
{
	struct bpf_sock_tuple tuple = {};
	u32 size = sizeof(tuple.ipv6);
	struct bpf_sock *sk;
	u32 class;

	if (is_ipv4(&packet->to)) {
		size = sizeof(tuple.ipv4);
		tuple.ipv4.from = packet->from.words[3];
		tuple.ipv4.to = packet->to.words[3] ?: IPV4_LOOPBACK;
		tuple.ipv4.from_port = packet->from.port;
		tuple.ipv4.to_port = packet->to.port;
	} else {
		__builtin_memcpy(tuple.ipv6.from, packet->from.words, sizeof(tuple.ipv6.from));
		tuple.ipv6.to[3] = IPV6_LOOPBACK;
		tuple.ipv6.from_port = packet->from.port;
		tuple.ipv6.to_port = packet->to.port;
	}
	sk = tcp ? bpf_sk_lookup_tcp(context, &tuple, size, BPF_F_CURRENT_NETNS, 0)
		 : bpf_sk_lookup_udp(context, &tuple, size, BPF_F_CURRENT_NETNS, 0);
	if (!sk)
		return NO_RECEIVER;
	class = class_of_sock(sk);
	bpf_sk_release(sk);
	return class;
}
