/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Tells, with no look-up, that an inode has neither a record nor a guard, as most have not. It is a
 * Bloom filter with a bit in each of two halves, of which the first mostly suffices. Whoever adds an
 * entry marks it afterwards; nobody takes a mark back, so the agent builds the filter anew when it
 * has filled. Its twin is maps/filter.go.
 */
#pragma once
#include "base/maps.h"

static __always_inline u64 filter_hash(u64 ino, u32 generation)
{
	return (ino + ((u64)generation << 32)) * FILTER_MULTIPLIER;
}

static __always_inline u64 filter_position(u64 hash, const u32 half)
{
	return hash << half * FILTER_BITS >> (64 - FILTER_BITS);
}

static __always_inline bool is_set(const volatile u64 *bits, u64 at)
{
	return has_any(bits[at / 64] >> at % 64, 1);
}

static __always_inline bool is_surely_plain(u64 ino, u32 generation)
{
	volatile struct filter *bloom = &marked;
	u64 hash = filter_hash(ino, generation);
	u32 build = bloom->build;

	if (is_set(bloom->bits, filter_position(hash, 0)) &&
	    is_set(marked_twice.bits, filter_position(hash, 1)))
		return false;
	return has_any(build, 1) && build == bloom->build;
}

/* Returns whether the bit is new. */
static __always_inline bool set_bit(u64 *bits, u64 at)
{
	u64 bit = 1ull << at % 64;

	return !(__sync_fetch_and_or(&bits[at / 64], bit) & bit);
}

static __always_inline void mark_in_filter(const struct object_key *key)
{
	u64 hash = filter_hash(key->ino, key->generation);

	set_bit(marked_twice.bits, filter_position(hash, 1));
	if (set_bit(marked.bits, filter_position(hash, 0)))
		__sync_fetch_and_add(&marked.marks, 1);
}
