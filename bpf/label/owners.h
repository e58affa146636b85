/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The subject behind a user namespace or a file's signal owner, by the object's address. No cheap
 * hook tells when either ends, so the oldest entries give way, and a missing one grants nothing.
 */
#pragma once
#include "label/subject.h"

static __always_inline void remember_owner(u64 at, u32 subject)
{
	if (bpf_map_update_elem(&makers, &at, &subject, BPF_ANY)) {
		bpf_map_delete_elem(&makers, &at);
		COUNT(failures, 1);
	}
}

static __always_inline u32 *owner_of(u64 at)
{
	return bpf_map_lookup_elem(&makers, &at);
}
