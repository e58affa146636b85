/* SPDX-License-Identifier: GPL-2.0 */
/* Records: the labels of objects that do not simply take their directory's. */
#pragma once
#include "label/filter.h"
#include "label/identity.h"
#include "label/share.h"

/* Above the label word, in what the functions that find a label return. */
#define FOUND_RECORD (1ull << 32)

/* The kernel hands a replaced element out again at once, so look twice before believing one. */
static __always_inline u64 segment_get(void *map, const struct object_key *key)
{
#pragma nounroll
	for (int attempt = 0; attempt < 3; attempt++) {
		volatile u32 *value = steady_lookup(map, key);
		u32 label;

		if (!value)
			return 0;
		label = *value;
		value = bpf_map_lookup_elem(map, key);
		if (value && *value == label)
			return FOUND_RECORD | label;
	}
	return FOUND_RECORD | CLASS_TOP | FLAG_UNSURE;
}

/* On 6.1, a map key cannot be memory that a global function was passed, so they copy it. */
#define KEY_ON_STACK(key, otherwise)  \
	struct object_key key##_copy; \
	if (!key)                     \
		return otherwise;     \
	key##_copy = *key;            \
	key = &key##_copy

/* Returns the label with FOUND_RECORD, or 0. */
__noinline u64 record_get(const struct object_key *key)
{
	KEY_ON_STACK(key, 0);
	if (is_surely_plain(key->ino, key->generation))
		return 0;
#pragma nounroll
	for (u32 index = 0; index < RECORD_SEGMENTS; index++) {
		void *map = segment(&records, index);
		u64 found = map ? segment_get(map, key) : 0;

		if (found || !map)
			return found;
	}
	return 0;
}

static __always_inline bool is_durable(const struct object_key *key)
{
	return key->fs.half[0] | key->fs.half[1];
}

/* Tells the agent to copy the record, or its absence, to the database. */
static __always_inline int record_announce(const struct object_key *key, u32 prompt)
{
	struct journal_entry entry = { .prompt = prompt };

	if (!key || !is_durable(key))
		return 0;
	entry.key = *key;
	if (bpf_map_push_elem(&journal, &entry, 0))
		COUNT(journal_overflows, 1);
	return 0;
}

enum room {
	ROOM_IF_ANY,
	ROOM_RESERVED,
};

/* Adds a record unless there is one. Returns 0 or a negative errno. */
__noinline int record_add(const struct object_key *key, u32 label, u32 room)
{
	int refusal;

	KEY_ON_STACK(key, failure(-EINVAL));
	if (record_get(key))
		return 0;
	refusal = charge_for(key, 0, TABLE_RECORDS | (room == ROOM_RESERVED ? CLAIM_GRANTED : 0));
	if (refusal)
		return refusal;
	if (is_durable(key) && !bpf_map_lookup_elem(&filesystems, &key->fs)) {
		/* Its first record. The agent lowers the ceiling when it stores it. */
		static const struct filesystem fs = { .since = ~0ull, .ceiling = CLASS_TOP };
		long error = bpf_map_update_elem(&filesystems, &key->fs, &fs, BPF_NOEXIST);

		if (error && error != -EEXIST)
			goto no_room;
	}
	label &= ~FLAG_UNSURE;
	for (u32 index = 0; index < RECORD_SEGMENTS; index++) {
		void *map = segment(&records, index);
		long error = map ? bpf_map_update_elem(map, key, &label, BPF_NOEXIST) : -ENOSPC;

		if (!error)
			COUNT(records, 1);
		if (!error || error == -EEXIST)
			goto added;
	}
no_room:
	discharge(key, 0, TABLE_RECORDS);
	return failure(-ENOSPC);
added:
	mark_in_filter(key);
	return 0;
}

__noinline int record_remove(const struct object_key *key)
{
	KEY_ON_STACK(key, 0);
	for (u32 index = 0; index < RECORD_SEGMENTS; index++) {
		void *map = segment(&records, index);

		if (map && bpf_map_lookup_elem(map, key) && !bpf_map_delete_elem(map, key)) {
			COUNT(records, -1);
			discharge(key, 0, TABLE_RECORDS);
			record_announce(key, false);
		}
	}
	return 0;
}

static __always_inline enum guard guard_of(const struct object_key *key)
{
	u32 *guard = is_surely_plain(key->ino, key->generation) ? 0 : steady_lookup(&guards, key);

	return guard ? *guard : GUARD_NONE;
}
