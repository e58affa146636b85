/* SPDX-License-Identifier: GPL-2.0 */
/* Which inodes may have a record or a guard: see label/filter.h. */
#pragma once
#include "abi/integers.h"
#include "abi/limits.h"

struct filter {
	u32 build; /* odd while the bits can be believed */
	u32 zero[15];
	u64 marks; /* bits set since they were last cleared */
	u64 zero2[7];
	u64 bits[1 << (FILTER_BITS - 6)];
};

/* The second half, which is believed when the first is. */
struct filter_bits {
	u64 bits[1 << (FILTER_BITS - 6)];
};

#define FILTER_MULTIPLIER 0x9e3779b97f4a7c15ull
