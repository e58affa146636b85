/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The subject behind a user namespace or a file's signal owner, by the object's address. No cheap
 * hook tells when either ends, so the agent has the dead ones swept. A missing entry grants nothing.
 */
#pragma once
#include "label/rule.h"
#include "label/share.h"

static __always_inline bool is_open(u64 file)
{
	if (bpf_core_field_exists(struct file, f_ref))
		return (s64)peek(file + OFFSET(file, f_ref), 8) >= 0;
	return peek(file + OFFSET(file___counted, f_count), 8);
}

static __always_inline bool is_in_use(u64 ns)
{
	if (bpf_core_field_exists(struct ns_common, __ns_ref))
		return peek(ns + OFFSET(ns_common, __ns_ref), 4);
	return peek(ns + OFFSET(ns_common___counted, count), 4);
}

/* Zero once the object has been freed. */
static __always_inline u64 mark_of(u64 at, enum owner_kind kind)
{
	u64 ns = at + OFFSET(user_namespace, ns);

	if (kind == OWNER_OF_SIGNALS)
		return is_open(at) ? READ(file, at, f_inode) : 0;
	return is_in_use(ns) ? READ(ns_common, ns, inum) : 0;
}

static __always_inline void forget_owner(u64 at)
{
	if (bpf_map_lookup_elem(&makers, &at))
		bpf_map_delete_elem(&makers, &at);
	if (bpf_map_lookup_elem(&owners, &at) && !bpf_map_delete_elem(&owners, &at))
		discharge_at(at, TABLE_OWNERS);
}

/* A namespace has been asked about by userns_create, and nothing can refuse a signal owner. */
COMMON int remember_owner(u64 at, u32 subject, u32 kind)
{
	struct owner owner = { .mark = mark_of(at, kind), .subject = subject, .kind = kind };

	forget_owner(at);
	if (kind == OWNER_OF_NAMESPACE && is_trusted(subject))
		return 0;
	if (charge_at(at, TABLE_OWNERS | (kind == OWNER_OF_NAMESPACE ? CLAIM_GRANTED : 0)))
		return 0;
	if (bpf_map_update_elem(&owners, &at, &owner, BPF_ANY)) {
		discharge_at(at, TABLE_OWNERS);
		COUNT(failures, 1);
	}
	return 0;
}

static __always_inline u32 *owner_of(u64 at)
{
	struct owner *owner = bpf_map_lookup_elem(&owners, &at);

	return owner ? &owner->subject : bpf_map_lookup_elem(&makers, &at);
}

static long sweep_owner(void *map, u64 *at, struct owner *owner, void *unused)
{
	if (mark_of(*at, owner->kind) != owner->mark)
		forget_owner(*at);
	return 0;
}

static __always_inline int sweep_owners(void)
{
	bpf_for_each_map_elem(&owners, sweep_owner, 0, 0);
	return 0;
}
