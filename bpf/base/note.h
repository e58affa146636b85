/* SPDX-License-Identifier: GPL-2.0 */
/* Reading and writing the notes of abi/notes.h. */
#pragma once
#include "base/maps.h"

static __always_inline union note *note_get(u64 at, enum note_topic topic)
{
	u64 key = at + topic;

	return bpf_map_lookup_elem(&notes, &key);
}

static __always_inline bool note_set(u64 at, enum note_topic topic, const union note *note)
{
	u64 key = at + topic;

	return !bpf_map_update_elem(&notes, &key, note, BPF_ANY);
}

/* Looks first, because a deletion takes a lock even when there is nothing to delete. */
static __always_inline bool note_drop(u64 at, enum note_topic topic)
{
	u64 key = at + topic;

	return bpf_map_lookup_elem(&notes, &key) && !bpf_map_delete_elem(&notes, &key);
}

static __always_inline void note_name(struct noted_name *name, u64 dentry)
{
	name->dentry = dentry;
	name->hash = READ(dentry, dentry, d_name.hash_len);
}

static __always_inline bool is_noted_name(const struct noted_name *name, u64 dentry)
{
	return name->dentry == dentry && name->hash == READ(dentry, dentry, d_name.hash_len);
}
