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

/* No label has any of these bits, and they fit an instruction's signed constant. */
#define NOT_CACHED (-1ull << 31)

static __always_inline volatile u64 *cache_slot(u64 at)
{
	return &shared.cache[(at >> CACHE_GRAIN) & ((1 << CACHE_BITS) - 1)];
}

static __always_inline u64 cache_stamp(u32 epoch)
{
	return (u64)(epoch & EPOCH_MASK) << 32;
}

/* The upper half of an entry. Without the barrier the compiler loads a mask, which costs more. */
static __always_inline u64 cache_tag(u64 at, u32 epoch)
{
	u64 upper = at >> (CACHE_GRAIN + CACHE_BITS);

	barrier_var(upper);
	return upper << (32 + EPOCH_BITS) | cache_stamp(epoch);
}

/*
 * Returns *cache_slot() ^ cache_tag(): the label, or a word with some of NOT_CACHED. Spelled out, it
 * needs one spare register, where the compiler's code has every hook save three.
 */
static __always_inline u64 cache_probe(u64 at, u32 epoch)
{
	u64 entry;

	asm volatile("%[entry] = %[at]; %[entry] >>= %[to_slot]; %[entry] &= %[slots];"
		     "%[entry] += %[shared]; %[entry] = *(u64 *)(%[entry] + %[cache]);"
		     "%[at] >>= %[below]; %[at] <<= %[to_tag];"
		     "%[at] ^= %[stamp]; %[at] ^= %[entry]"
		     : [at] "+&r"(at), [entry] "=&r"(entry)
		     : [shared] "r"(&shared), [stamp] "r"(cache_stamp(epoch)),
		       [cache] "i"(__builtin_offsetof(struct shared_memory, cache)),
		       [to_slot] "i"(CACHE_GRAIN - 3), [slots] "i"(sizeof(shared.cache) - 8),
		       [below] "i"(CACHE_GRAIN + CACHE_BITS), [to_tag] "i"(32 + EPOCH_BITS));
	return at;
}

static __always_inline bool cache_get(u64 at, u32 epoch, u32 *label)
{
	u64 found = cache_probe(at, epoch);

	*label = found;
	return !has_any(found, NOT_CACHED);
}

static __always_inline void cache_put(u64 at, u32 epoch, u32 label)
{
	*cache_slot(at) = cache_tag(at, epoch) | label;
}

static __always_inline void cache_drop(u64 at)
{
	volatile u64 *slot = cache_slot(at);

	if (!((*slot ^ cache_tag(at, 0)) >> (32 + EPOCH_BITS)))
		*slot = 0;
}
