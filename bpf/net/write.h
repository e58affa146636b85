/* SPDX-License-Identifier: GPL-2.0 */
/* Writes a label as an IP option, and puts that into a packet. */
#pragma once
#include "net/header.h"

#define BPF_ADJ_ROOM_NET 0
#define BPF_F_ADJ_ROOM_FIXED_GSO 1
#define BPF_F_ADJ_ROOM_NO_CSUM_RESET (1 << 5)

#define LONGEST_OPTION 24
#define IPV6_PADDING 1

/* An IPv4 option with its padding, or a whole hop-by-hop header. Starts as zeros. */
struct option {
	union {
		u8 bytes[LONGEST_OPTION];
		u32 words[LONGEST_OPTION / 4];
	};
	u32 size;
};

/* Each of these returns the option's length. */
static __always_inline u32 write_gost(u8 *out, const struct classification *label)
{
	u64 rest = label->categories << 1 | label->level >> 7;
	u32 length = 3;

	out[0] = OPTION_GOST;
	out[2] = GOST_MARKER;
	out[length++] = label->level << 1;
	/* The last category has just been shifted out, and comes back as room appears. */
	for (u64 top = label->categories >> 63; length < 3 + GOST_GROUPS && rest | top; top = 0) {
		out[length - 1] |= 1;
		out[length++] = rest << 1;
		rest = rest >> 7 | top << 57;
	}
	return out[1] = length;
}

/* Returns how many of the bitmap's bytes matter. */
static __always_inline u32 write_bitmap(u8 *option, u32 doi, u64 categories)
{
	u64 bitmap = mirror_bytes(categories);
	u32 used = 0;

	doi = swap32(doi);
	__builtin_memcpy(option + 2, &doi, sizeof(doi));
	for (; used < sizeof(bitmap) && bitmap; bitmap >>= 8)
		option[BITMAP_AT + used++] = bitmap;
	return used;
}

static __always_inline u32 write_cipso(u8 *out, u32 doi, const struct classification *label)
{
	u32 length = BITMAP_AT + write_bitmap(out, doi, label->categories);

	out[0] = OPTION_CIPSO;
	out[6] = CIPSO_BITMAP_TAG;
	out[7] = length - 6;
	out[9] = label->level;
	return out[1] = length;
}

static __always_inline u32 write_calipso(u8 *out, u32 doi, const struct classification *label)
{
	u32 words = (write_bitmap(out, doi, label->categories) + 3) / 4;
	u32 length = BITMAP_AT + 4 * words;
	u16 crc = 0xffff;

	out[0] = OPTION_CALIPSO;
	out[1] = length - 2;
	out[6] = words;
	out[7] = label->level;
	/* CRC-16/X-25, a byte at a time. */
	for (u32 at = 0; at < length && at < BITMAP_AT + 8; at++) {
		u8 mixed = crc ^ out[at];

		mixed ^= mixed << 4;
		crc = crc >> 8 ^ mixed << 8 ^ mixed << 3 ^ mixed >> 4;
	}
	out[8] = ~crc;
	out[9] = ~crc >> 8;
	if (words == 1)
		return length;
	out[words ? BITMAP_AT + 8 : BITMAP_AT] = IPV6_PADDING;
	out[words ? BITMAP_AT + 9 : BITMAP_AT + 1] = 2;
	return length + 4;
}

static __always_inline u32 write_local(u8 *out, u8 type, u8 length, u32 class)
{
	out[0] = type;
	out[1] = length;
	__builtin_memcpy(out + 2, &class, sizeof(class));
	return 6;
}

/* Writes the packet's label in its format. An IPv6 header's first byte is left for later. */
__noinline int write_option(const struct packet *packet, struct option *option)
{
	u32 length;

	if (!packet || !option)
		return 0;
	if (packet->ipv4) {
		if (packet->format == FORMAT_GOST)
			length = write_gost(option->bytes, &packet->label);
		else if (packet->format == FORMAT_CIPSO)
			length = write_cipso(option->bytes, packet->doi, &packet->label);
		else
			length = write_local(option->bytes, OPTION_LOCAL_IPV4, 6, packet->class);
		option->size = (length + 3) & ~3;
		return 0;
	}
	if (packet->format == FORMAT_CALIPSO)
		length = write_calipso(option->bytes + 2, packet->doi, &packet->label);
	else
		length = write_local(option->bytes + 2, OPTION_LOCAL_IPV6, 4, packet->class);
	option->size = 2 + length;
	option->bytes[1] = option->size / 8 - 1;
	return 0;
}

static __always_inline u16 fold_sum(u64 sum)
{
	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

/* Opens or closes a gap after the fixed header. */
static __always_inline long make_room(struct __sk_buff *skb, s32 size, u64 flags)
{
	return bpf_skb_adjust_room(skb, size, BPF_ADJ_ROOM_NET,
				   flags | BPF_F_ADJ_ROOM_NO_CSUM_RESET);
}

/*
 * Puts an IPv4 option or an IPv6 extension header, of that type, after the fixed header at "ip".
 * A length of 0 is how the kernel marks a batch of segments that is too long for the field.
 */
__noinline int insert_option(struct __sk_buff *skb, u32 ip, struct option *option, u32 type,
			     u32 gso_flags)
{
	union {
		u8 bytes[IPV4_HEADER + LONGEST_OPTION];
		u16 halves[IPV4_HEADER / 2];
		u32 words[(IPV4_HEADER + LONGEST_OPTION) / 4];
	} header; /* no IPv4 label is longer than the header itself */
	u64 size, sum = 0;
	u32 length;

	if (!option)
		return -EINVAL;
	size = proven_size(option->size, LONGEST_OPTION);
	if (!size || bpf_skb_load_bytes(skb, ip, &header, IPV4_HEADER) ||
	    make_room(skb, size, gso_flags))
		return -ENOMEM;
	length = skb->len - ip;
	if (header.bytes[0] != IPV4_PLAIN) {
		length -= IPV6_HEADER;
		header.halves[2] = length > 0xffff ? 0 : swap16(length);
		option->bytes[0] = header.bytes[6];
		header.bytes[6] = type;
		return bpf_skb_store_bytes(skb, ip, &header, 8, 0) ||
		       bpf_skb_store_bytes(skb, ip + IPV6_HEADER, option->bytes, size, 0);
	}
	header.bytes[0] += size / 4;
	header.halves[1] = length > 0xffff ? 0 : swap16(length);
	header.halves[5] = header.words[IPV4_HEADER / 2] = 0;
	for (u32 word = 0; word < IPV4_HEADER / 4; word++) {
		header.words[IPV4_HEADER / 4 + word] = option->words[word];
		sum += (u64)header.words[word] + option->words[word];
	}
	header.halves[5] = fold_sum(sum);
	return bpf_skb_store_bytes(skb, ip, &header, IPV4_HEADER + size, 0);
}
