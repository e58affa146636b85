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
		u64 longs[LONGEST_OPTION / 8];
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

/* How many of a bitmap's bytes matter. */
static __always_inline u32 bitmap_length(u64 categories)
{
	u32 used = 0;

	if (likely(categories < 0x100))
		return categories != 0;
	for (; used < sizeof(categories) && categories; categories >>= 8)
		used++;
	return used;
}

static __always_inline u32 write_cipso(u64 out[3], u32 doi, const struct classification *label)
{
	u64 length = BITMAP_AT + bitmap_length(label->categories);
	u64 bitmap = mirror_bytes(label->categories);

	out[0] = OPTION_CIPSO | length << 8 | (u64)swap32(doi) << 16 | (u64)CIPSO_BITMAP_TAG << 48 |
		 (length - 6) << 56;
	out[1] = label->level << 8 | bitmap << 16;
	out[2] = bitmap >> 48;
	return length;
}

static __always_inline u32 write_calipso(u8 *out, u32 doi, const struct classification *label)
{
	u32 words = (bitmap_length(label->categories) + 3) / 4;
	u64 bitmap = mirror_bytes(label->categories);
	u32 length = BITMAP_AT + 4 * words;
	u16 crc = 0xffff;

	doi = swap32(doi);
	__builtin_memcpy(out + 2, &doi, sizeof(doi));
	__builtin_memcpy(out + BITMAP_AT, &bitmap, sizeof(bitmap));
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

/* In FORMAT_GOST or FORMAT_CIPSO. */
static __always_inline void write_ipv4_label(struct option *option, u32 format, u32 doi,
					     const struct classification *label)
{
	u32 length = format == FORMAT_GOST ? write_gost(option->bytes, label)
					   : write_cipso(option->longs, doi, label);

	option->size = (length + 3) & ~3;
}

/* Writes the packet's label in its format. An IPv6 header's first byte is left for later. */
__noinline int write_option(const struct packet *packet, struct option *option)
{
	u32 length;

	if (!packet || !option)
		return 0;
	if (packet->ipv4) {
		if (packet->format == FORMAT_LOCAL)
			option->size =
				2 + write_local(option->bytes, OPTION_LOCAL_IPV4, 6, packet->class);
		else
			write_ipv4_label(option, packet->format, packet->doi, &packet->label);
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
	/* Added to itself with its halves swapped, a number has their sum and its carry on top. */
	u32 half = (sum + (sum << 32 | sum >> 32)) >> 32;

	return ~((half + (half << 16 | half >> 16)) >> 16);
}

/* Opens or closes a gap after the fixed header. */
static __always_inline long make_room(struct __sk_buff *skb, s32 size, u64 flags)
{
	return bpf_skb_adjust_room(skb, size, BPF_ADJ_ROOM_NET,
				   flags | BPF_F_ADJ_ROOM_NO_CSUM_RESET);
}

/* A length of 0 is how the kernel marks a batch of segments that is too long for the field. */
static __always_inline u16 length_field(u32 length)
{
	return length > 0xffff ? 0 : swap16(length);
}

/* Puts the option after the header at "ip", which has none. No label is longer than that header. */
static __always_inline long insert_ipv4_option(struct __sk_buff *skb, u64 ip,
					       const struct option *option, u32 gso_flags)
{
	u32 size = option->size, *words, *end;
	struct ipv4_header *header;
	u64 sum = 0;

	if (make_room(skb, size, gso_flags) || !find_ipv4_header(skb, ip, &header))
		return -ENOMEM;
	header->first += size / 4;
	header->length = length_field(skb->len - ip);
	header->checksum = 0;
	barrier();
	words = (u32 *)header;
	end = (u32 *)(long)skb->data_end;
	for (u32 at = 0; at < IPV4_WORDS; at++)
		sum += words[at];
#pragma unroll
	for (u32 at = 0; at < IPV4_WORDS; at++) {
		if (4 * at == size)
			break;
		if (words + IPV4_WORDS + at + 1 > end)
			return -EINVAL;
		sum += words[IPV4_WORDS + at] = option->words[at];
	}
	header->checksum = fold_sum(sum);
	return 0;
}

/* Puts an IPv4 option or an IPv6 extension header, of that type, after the fixed header at "ip". */
__noinline int insert_option(struct __sk_buff *skb, u32 ip, struct option *option, u32 type,
			     u32 gso_flags)
{
	union {
		u8 bytes[8];
		u16 halves[4];
	} start;
	u64 size;

	if (!option || bpf_skb_load_bytes(skb, ip, &start, sizeof(start)))
		return -EINVAL;
	if (start.bytes[0] == IPV4_PLAIN)
		return insert_ipv4_option(skb, ip, option, gso_flags);
	size = proven_size(option->size, LONGEST_OPTION);
	if (!size || make_room(skb, size, gso_flags))
		return -ENOMEM;
	start.halves[2] = length_field(skb->len - ip - IPV6_HEADER);
	option->bytes[0] = start.bytes[6];
	start.bytes[6] = type;
	return bpf_skb_store_bytes(skb, ip, &start, sizeof(start), 0) ||
	       bpf_skb_store_bytes(skb, ip + IPV6_HEADER, option->bytes, size, 0);
}
