/* SPDX-License-Identifier: GPL-2.0 */
/* The policy's peers, and the addresses of this host and its containers. */
#pragma once
#include "net/header.h"

static __always_inline bool has_peers(void)
{
	return *(volatile u32 *)&network.peers;
}

static __always_inline u64 search_addresses(const struct endpoint *end)
{
	struct {
		u32 bits;
		u32 words[4];
	} key = { 128, { end->words[0], end->words[1], end->words[2], end->words[3] } };
	const u64 *peer = bpf_map_lookup_elem(&peers, &key);

	return peer ? *peer : 0;
}

/*
 * The search costs more than all else that a packet needs, so its answer for an IPv4 address is
 * kept, in a slot chosen by the last byte. Each half is stored with the other three bytes and the
 * table's generation, and so no lock is needed.
 */
static __always_inline volatile u64 *recent_slot(u32 address)
{
	return network.recent[address >> 24];
}

static __always_inline u64 recent_tag(u32 address)
{
	return (u64)(address << 8 | *(volatile u8 *)&network.generation) << 32;
}

static __always_inline bool recall_address(u32 address, u64 tag, u64 *peer)
{
	u64 low = recent_slot(address)[0] ^ tag, high = recent_slot(address)[1] ^ tag;

	*peer = high << 32 | low;
	return !((low | high) >> 32);
}

__noinline u64 look_up_address(const struct endpoint *end)
{
	u64 tag, peer;
	u32 address;

	if (!end)
		return 0;
	if (!is_ipv4(end))
		return search_addresses(end);
	address = end->words[3];
	tag = recent_tag(address);
	if (recall_address(address, tag, &peer))
		return peer;
	peer = search_addresses(end);
	recent_slot(address)[0] = tag | (u32)peer;
	recent_slot(address)[1] = tag | peer >> 32;
	return peer;
}

static __always_inline struct peer as_peer(u64 word)
{
	return (struct peer){ word, word >> 16, word >> 24, word >> 32 };
}

/* Its kind is 0 for an address that classified traffic cannot go to. */
static __always_inline struct peer peer_at(const struct endpoint *end)
{
	return as_peer(look_up_address(end));
}

static __always_inline enum format format_of(struct peer peer)
{
	return peer.kind & ~PEER_HERE;
}

static __always_inline bool is_here(struct peer peer)
{
	return peer.kind & PEER_HERE;
}

/* The class of what the peer sends with no label. */
static __always_inline u32 bare_class(struct peer peer)
{
	return format_of(peer) == FORMAT_SINGLE ? peer.highest : 0;
}

static __always_inline bool in_bounds(struct peer peer, const struct classification *label)
{
	const struct classification *highest = class_of(peer.highest);

	return label->level >= peer.lowest && label->level <= highest->level &&
	       !(label->categories & ~highest->categories);
}

/* The twin is policy.Peer.Allows. */
static __always_inline bool in_range(struct peer peer, const struct classification *label)
{
	return format_of(peer) == FORMAT_SINGLE ? same_label(label, class_of(peer.highest))
						: in_bounds(peer, label);
}

/* Fails the call that names an address, where a dropped packet would leave the caller waiting. */
static __always_inline int check_destination(u32 sender, const struct endpoint *end)
{
	struct peer peer = peer_at(end);

	if (!peer.kind)
		return sender & CLASS_MASK ? deny_traffic(sender, 0, end, true, FAULT_NONE) : 0;
	if (is_here(peer) || in_range(peer, class_of(sender)))
		return 0;
	return deny_traffic(sender, bare_class(peer), end, true, FAULT_RANGE);
}
