/* SPDX-License-Identifier: GPL-2.0 */
/* The policy's peers, and the addresses of this host and its containers. */
#pragma once
#include "net/header.h"

static __always_inline bool has_peers(void)
{
	return *(volatile u32 *)&network.peers;
}

/* Null for an address that classified traffic cannot go to. */
static __always_inline const struct peer *peer_at(const struct endpoint *end)
{
	struct {
		u32 bits;
		u32 words[4];
	} key = { 128, { end->words[0], end->words[1], end->words[2], end->words[3] } };
	const struct peer *peer = bpf_map_lookup_elem(&peers, &key);

	return peer && (peer->format || peer->here) ? peer : 0;
}

/* The twin is policy.Peer.Allows. */
static __always_inline bool in_range(const struct peer *peer, const struct classification *label)
{
	if (peer->format == FORMAT_SINGLE && label->categories != peer->categories)
		return false;
	return label->level >= peer->lowest && label->level <= peer->highest &&
	       !(label->categories & ~peer->categories);
}

/* Fails the call that names an address, where a dropped packet would leave the caller waiting. */
static __always_inline int check_destination(u32 sender, const struct endpoint *end)
{
	const struct peer *peer = peer_at(end);

	if (!peer)
		return sender & CLASS_MASK ? deny_traffic(sender, 0, end, true, FAULT_NONE) : 0;
	if (peer->here || in_range(peer, class_of(sender)))
		return 0;
	return deny_traffic(sender, peer->class, end, true, FAULT_RANGE);
}
