/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Tells, with no look-up, that an inode has neither a record nor a guard, as most have not. It is a
 * Bloom filter of one hash. Whoever adds an entry marks it afterwards; nobody takes a mark back,
 * so the agent builds the filter anew when it has filled. Its twin is maps/filter.go.
 */
#pragma once
#include "base/maps.h"

static __always_inline u64 filter_position(u64 ino, u32 generation)
{
	return (ino + ((u64)generation << 32)) * FILTER_MULTIPLIER >> (64 - FILTER_BITS);
}

static __always_inline bool is_surely_plain(u64 ino, u32 generation)
{
	volatile struct filter *bloom = &marked;
	u64 at = filter_position(ino, generation);
	u32 build = bloom->build;
	u64 word = bloom->bits[at / 64];

	return has_any(build, 1) && !has_any(word >> at % 64, 1) && build == bloom->build;
}

static __always_inline void mark_in_filter(const struct object_key *key)
{
	u64 at = filter_position(key->ino, key->generation), bit = 1ull << at % 64;

	if (!(__sync_fetch_and_or(&marked.bits[at / 64], bit) & bit))
		__sync_fetch_and_add(&marked.marks, 1);
}
