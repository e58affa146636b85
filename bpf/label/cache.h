/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A direct-mapped cache from the address of an inode or task to its label.
 *
 * An entry is one 64-bit word, so it needs no lock and is never seen torn: the label, the epoch
 * it was computed in, and the address bits that the slot number leaves out. Inodes and tasks are
 * larger than 512 bytes (the loader checks), so bits 9 to 47 of an address identify one. An entry
 * is dropped when its address is allocated again. Epochs wrap, so the agent wipes the table twice
 * a cycle; it skips epoch 0, so an empty entry matches nothing.
 */
#pragma once
#include "base/maps.h"

#define EPOCH_MASK ((1u << EPOCH_BITS) - 1)

static __always_inline volatile u64 *cache_slot(u64 at)
{
	return &shared.cache[(at >> CACHE_GRAIN) & ((1 << CACHE_BITS) - 1)];
}

static __always_inline u32 cache_tag(u64 at, u32 epoch)
{
	return (u32)(at >> (CACHE_GRAIN + CACHE_BITS)) << EPOCH_BITS | (epoch & EPOCH_MASK);
}

static __always_inline bool cache_get(u64 at, u32 epoch, u32 *label)
{
	u64 entry = *cache_slot(at);

	*label = entry;
	return entry >> 32 == cache_tag(at, epoch);
}

static __always_inline void cache_put(u64 at, u32 epoch, u32 label)
{
	*cache_slot(at) = (u64)cache_tag(at, epoch) << 32 | label;
}

static __always_inline void cache_drop(u64 at)
{
	volatile u64 *slot = cache_slot(at);

	if (!(((u32)(*slot >> 32) ^ cache_tag(at, 0)) >> EPOCH_BITS))
		*slot = 0;
}
