/* SPDX-License-Identifier: GPL-2.0 */
/* What the programs know of a packet, and the constants of its headers. */
#pragma once
#include "net/address.h"

#define LONGEST_LINK_HEADER 255
#define IPV4_HEADER 20
#define IPV4_WORDS (IPV4_HEADER / 4)
#define IPV4_PLAIN 0x45 /* the first byte of a header with no options */
#define IPV4_MORE_FRAGMENTS 0x2000
#define IPV4_OFFSET_MASK 0x1fff
#define IPV6_HEADER 40
#define IPV6_HOP_BY_HOP 0
#define IPV6_FRAGMENT 44
#define IPV6_MORE_FRAGMENTS 1
#define FRAGMENT_HEADER 8
#define UDP_HEADER 8
#define ICMP_HEADER 8

#define OPTION_GOST 0x82
#define OPTION_CIPSO 0x86
#define OPTION_CALIPSO 0x07
/* RFC 4727 sets these aside for private use. */
#define OPTION_LOCAL_IPV4 0x9e
#define OPTION_LOCAL_IPV6 0x1e

#define GOST_MARKER 0xab
#define GOST_GROUPS 11
#define CIPSO_BITMAP_TAG 1
#define BITMAP_AT 10 /* in both CIPSO and CALIPSO */

#define TCP_ESTABLISHED 1
#define TCP_LISTEN 10

#define TCP_FIN 0x01
#define TCP_SYN 0x02
#define TCP_RST 0x04
#define TCP_PSH 0x08
#define TCP_ACK 0x10

#define swap16 __builtin_bswap16
#define swap32 __builtin_bswap32

struct ipv4_header {
	u8 first; /* the version, and the header's length in words */
	u8 service;
	u16 length, id, fragment;
	u8 hops, protocol;
	u16 checksum;
	u32 from, to;
};

/* False if it is not in the packet's first piece. The verifier wants a bound on the offset. */
static __always_inline bool find_ipv4_header(struct __sk_buff *skb, u64 offset,
					     struct ipv4_header **header)
{
	if (!__builtin_constant_p(offset))
		barrier_var(offset);
	if (offset > LONGEST_LINK_HEADER)
		return false;
	*header = (void *)(long)skb->data + offset;
	return (void *)(*header + 1) <= (void *)(long)skb->data_end;
}

/* Starts as zeros. The ports mean something only for TCP and UDP. */
struct packet {
	struct endpoint from, to;
	struct classification label;
	u32 class; /* the label as a socket's word, where that is known */
	u32 doi;
	u32 length;    /* as its header says */
	u16 transport; /* the offset of the header after IP's */
	u8 protocol;
	u8 format;
	u8 tcp_flags;
	u8 tcp_header;
	bool ipv4;
	bool has_options;
	bool has_other_options; /* than a label */
	bool is_fragment;
	bool is_later_fragment;
	bool is_listed; /* its sender is a peer or a container */
};

static __always_inline bool is_tcp_or_udp(u8 protocol)
{
	return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP;
}

/* From a header's first eight bytes and its tenth. It is 0 for a fragment, or if there are options. */
static __always_inline u8 plain_protocol(u64 first, u8 tenth)
{
	const u64 fragment = (u64)swap16(IPV4_MORE_FRAGMENTS | IPV4_OFFSET_MASK) << 48;

	if (likely((first & (fragment | 0xff)) == IPV4_PLAIN))
		return tenth;
	return (first & 0xf0) == 0x60 ? first >> 48 : 0;
}

static __always_inline bool is_icmp(const struct packet *packet)
{
	return packet->protocol == (packet->ipv4 ? IPPROTO_ICMP : IPPROTO_ICMPV6);
}

static __always_inline bool is_icmp_error(const struct packet *packet, u8 type)
{
	const u32 ipv4_errors = 1 << 3 | 1 << 4 | 1 << 5 | 1 << 11 | 1 << 12;

	return packet->ipv4 ? type < 32 && ipv4_errors >> type & 1 : type < 128;
}

static __always_inline bool is_opening(const struct packet *packet)
{
	return (packet->tcp_flags & (TCP_SYN | TCP_ACK)) == TCP_SYN;
}

static __always_inline bool is_empty_segment(const struct packet *packet)
{
	return packet->tcp_header && packet->length == packet->transport + packet->tcp_header;
}

static __always_inline bool is_classified(const struct classification *label)
{
	return label->level | label->categories;
}

static __always_inline bool same_label(const struct classification *a,
				       const struct classification *b)
{
	return !((a->level ^ b->level) | (a->categories ^ b->categories));
}

/* The size if it is from 1 to "most", in a way that 6.1's verifier can follow, or else 0. */
static __always_inline u64 proven_size(u64 size, const u64 most)
{
	u64 last = opaque(size - 1);

	return last < most ? last + 1 : 0;
}

/* CIPSO and CALIPSO have category 0 in the top bit of the first byte. This goes either way. */
static __always_inline u64 mirror_bytes(u64 bits)
{
	/* One byte, as most are: make copies of it, pick a bit from each, and add them up. */
	if (likely(bits < 0x100))
		return (u8)((bits * 0x80200802 & 0x0884422110) * 0x0101010101 >> 32);
	bits = (bits & 0x0f0f0f0f0f0f0f0f) << 4 | (bits >> 4 & 0x0f0f0f0f0f0f0f0f);
	bits = (bits & 0x3333333333333333) << 2 | (bits >> 2 & 0x3333333333333333);
	return (bits & 0x5555555555555555) << 1 | (bits >> 1 & 0x5555555555555555);
}
