/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Reads a packet's headers and its label from kernel memory, so that every kind of program can.
 * The twin is test/ipoption, and guest tests hold the two against each other.
 */
#pragma once
#include "net/header.h"

#define LONGEST_BITMAP 32

/* Up to eight bytes, the first of them lowest. */
static __always_inline u64 peek_bytes(u64 at, s64 count)
{
	if (count <= 0)
		return 0;
	return count < 8 ? peek(at, 8) & ((1ull << 8 * count) - 1) : peek(at, 8);
}

/* The number level + (categories << 8) in groups of seven bits, each with a bit for "more". */
static __always_inline enum format read_gost(u64 at, u64 start, u32 length, struct packet *packet)
{
	u64 low = 0, bytes = start >> 24;
	u32 high = 0;

	if (length < 3 || length > 3 + GOST_GROUPS || (u8)(start >> 16) != GOST_MARKER)
		return FORMAT_MALFORMED;
	for (u32 group = 0; group < GOST_GROUPS; group++, bytes >>= 8) {
		if (3 + group == length)
			break;
		if (3 + group == sizeof(start))
			bytes = peek(at + sizeof(start), 8);
		if ((bytes & 1) == (4 + group == length))
			return FORMAT_MALFORMED;
		if (group < 9)
			low |= (bytes >> 1 & 0x7f) << 7 * group;
		else
			high |= (bytes >> 1 & 0x7f) << 7 * (group - 9);
	}
	if (high >> 9) /* "low" has 63 of the 72 bits */
		return FORMAT_MALFORMED;
	packet->label.level = low & 0xff;
	packet->label.categories = low >> 8 | (u64)high << 55;
	return FORMAT_GOST;
}

/* A category past the 64th cannot be ignored: the label would be lower without it. */
__noinline int read_bitmap(u64 at, s64 length, struct packet *packet)
{
	if (!packet || length > LONGEST_BITMAP)
		return false;
	packet->label.categories = mirror_bytes(peek_bytes(at, length));
	return length <= 8 || !(peek_bytes(at + 8, length - 8) | peek_bytes(at + 16, length - 16) |
				peek_bytes(at + 24, length - 24));
}

static __always_inline enum format read_cipso(u64 at, u32 length, struct packet *packet)
{
	u64 fields = peek(at + 2, 8); /* the DOI, then the tag's type, length, padding and level */

	if (length < BITMAP_AT || (u8)(fields >> 32) != CIPSO_BITMAP_TAG ||
	    (u8)(fields >> 40) != length - 6 ||
	    !read_bitmap(at + BITMAP_AT, length - BITMAP_AT, packet))
		return FORMAT_MALFORMED;
	packet->doi = swap32(fields);
	packet->label.level = fields >> 56;
	return FORMAT_CIPSO;
}

/* The kernel has dropped one with a wrong checksum before any socket could get it. */
static __always_inline enum format read_calipso(u64 at, u32 length, struct packet *packet)
{
	u64 fields = peek(at + 2, 8); /* the DOI, the bitmap's length, the level and the checksum */

	if (length != BITMAP_AT + 4 * (u8)(fields >> 32) ||
	    !read_bitmap(at + BITMAP_AT, length - BITMAP_AT, packet))
		return FORMAT_MALFORMED;
	packet->doi = swap32(fields);
	packet->label.level = (u8)(fields >> 40);
	return FORMAT_CALIPSO;
}

static __always_inline enum format read_local(u64 at, u32 length, struct packet *packet)
{
	packet->class = peek(at + 2, 4) & SOCKET_CLASS_MASK;
	packet->label = *class_of(packet->class);
	return length == 6 ? FORMAT_LOCAL : FORMAT_MALFORMED;
}

/* Returns the option's length, or 0 if no more are to be read. */
__noinline int read_option(u64 at, u32 left, struct packet *packet)
{
	u64 start = peek(at, 8);
	u32 type = (u8)start, length = (u8)(start >> 8);
	enum format format = FORMAT_ABSENT;

	if (!packet || (packet->ipv4 && !type))
		return 0;
	if (type == packet->ipv4) /* one byte of padding */
		return 1;
	if (!packet->ipv4)
		length += 2;
	if (length < 2 || length > left)
		format = FORMAT_MALFORMED;
	else if (type == (packet->ipv4 ? OPTION_LOCAL_IPV4 : OPTION_LOCAL_IPV6))
		format = read_local(at, length, packet);
	else if (packet->ipv4 && type == OPTION_GOST)
		format = read_gost(at, start, length, packet);
	else if (packet->ipv4 && type == OPTION_CIPSO)
		format = read_cipso(at, length, packet);
	else if (!packet->ipv4 && type == OPTION_CALIPSO)
		format = read_calipso(at, length, packet);
	else
		packet->has_other_options = true;
	if (format)
		packet->format = packet->format ? FORMAT_MALFORMED : format;
	/* A short IPv4 label is followed by zeros, which end the list. */
	if (packet->ipv4 && length < sizeof(start) && !(u8)(start >> 8 * length))
		return 0;
	return packet->format == FORMAT_MALFORMED ? 0 : length;
}

static __always_inline void read_options(u64 at, u64 end, struct packet *packet)
{
#pragma nounroll
	for (u32 count = 0; count < MAX_OPTIONS; count++) {
		u32 length = read_option(at, end - at, packet);

		at = opaque(at + length);
		if (!length || at >= end)
			return;
	}
	packet->format = FORMAT_MALFORMED;
}

/* Each of these two returns where the options start. */
static __always_inline u32 read_ipv4(u64 ip, u64 first, struct packet *packet)
{
	u64 second = peek(ip + 8, 8);
	u32 fragment = swap16(first >> 48);

	set_ipv4(&packet->from, second >> 32);
	set_ipv4(&packet->to, peek(ip + 16, 4));
	packet->ipv4 = true;
	packet->length = swap16(first >> 16);
	packet->protocol = second >> 8;
	packet->transport = (first & 0xf) * 4;
	packet->is_fragment = fragment & (IPV4_MORE_FRAGMENTS | IPV4_OFFSET_MASK);
	packet->is_later_fragment = fragment & IPV4_OFFSET_MASK;
	return IPV4_HEADER;
}

static __always_inline u32 read_ipv6(u64 ip, u64 first, struct packet *packet)
{
#pragma unroll
	for (u32 half = 0; half < 2; half++) {
		u64 from = peek(ip + 8 + 8 * half, 8), to = peek(ip + 24 + 8 * half, 8);

		packet->from.words[2 * half] = from;
		packet->from.words[2 * half + 1] = from >> 32;
		packet->to.words[2 * half] = to;
		packet->to.words[2 * half + 1] = to >> 32;
	}
	packet->length = IPV6_HEADER + swap16(first >> 32);
	packet->protocol = first >> 48;
	packet->transport = IPV6_HEADER;
	if (packet->protocol == IPV6_HOP_BY_HOP) {
		u32 start = peek(ip + IPV6_HEADER, 2);

		packet->protocol = start;
		packet->transport += 8 + 8 * (start >> 8);
	}
	return IPV6_HEADER + 2;
}

/* The IP header is at "ip", and what lies at or past "end" is not the packet's. */
__noinline int read_packet(u64 ip, u64 end, struct packet *packet)
{
	u64 first = peek(ip, 8), next;
	u32 options;

	if (!packet)
		return 0;
	options = (first & 0xf0) == 0x40 ? read_ipv4(ip, first, packet)
					 : read_ipv6(ip, first, packet);
	next = opaque(ip + packet->transport);
	if (packet->transport > options) {
		packet->has_options = true;
		if (next > end)
			packet->format = FORMAT_MALFORMED;
		else
			read_options(ip + options, next, packet);
	}
	if (!packet->ipv4 && packet->protocol == IPV6_FRAGMENT) {
		first = peek(next, 4);
		packet->protocol = first;
		packet->is_fragment = true;
		packet->is_later_fragment = swap16(first >> 16) >> 3;
		packet->transport += FRAGMENT_HEADER;
		next += FRAGMENT_HEADER;
	}
	if (packet->is_later_fragment || next + 4 > end)
		return 0;
	first = peek(next, 4);
	packet->from.port = first;
	packet->to.port = first >> 16;
	if (packet->protocol == IPPROTO_TCP && next + 14 <= end) {
		first = peek(next + 12, 2);
		packet->tcp_header = (first >> 4 & 0xf) * 4;
		packet->tcp_flags = first >> 8;
	}
	return 0;
}

/* For a program that is given more of the packet than IP, or the kernel's own structure. */
static __always_inline u64 ip_header_of(u64 skb)
{
	return READ(sk_buff, skb, head) + READ(sk_buff, skb, network_header);
}

static __always_inline u64 start_of(struct __sk_buff *skb)
{
	return address((void *)(long)skb->data);
}

/* What lies past this is in other pieces of memory. */
static __always_inline u64 end_of_headers(struct __sk_buff *skb)
{
	return address((void *)(long)skb->data_end);
}

/* Reads headers that start at an offset, and need not be in one piece of memory. */
static __always_inline bool read_at(struct __sk_buff *skb, u32 offset, struct packet *packet)
{
	u64 copy[10] = {}; /* up to the ports of a labelled IPv6 fragment */
	u64 size = skb->len - offset;

	size = proven_size(size < sizeof(copy) ? size : sizeof(copy), sizeof(copy));
	if (!size || bpf_skb_load_bytes(skb, offset, copy, size))
		return false;
	read_packet(address(copy), address(copy) + size, packet);
	return true;
}
