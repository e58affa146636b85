/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The subject behind a user namespace or a file's signal owner, by the object's address. No cheap
 * hook tells when either ends, so the oldest entries give way, and a missing one grants nothing.
 */
#pragma once
#include "label/subject.h"

#define BPF_MAP_TYPE_LRU_HASH 9

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 4096);
	__type(key, u64);
	__type(value, u32);
} makers SEC(".maps");

static __always_inline void remember_maker(u64 at, u32 subject)
{
	if (bpf_map_update_elem(&makers, &at, &subject, BPF_ANY)) {
		bpf_map_delete_elem(&makers, &at);
		COUNT(failures, 1);
	}
}

static __always_inline u32 *maker_of(u64 at)
{
	return bpf_map_lookup_elem(&makers, &at);
}
