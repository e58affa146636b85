/* SPDX-License-Identifier: GPL-2.0 */
/* The maps. All are pinned, and old and new programs share them during an upgrade. */
#pragma once
#include "abi/types.h"

/* The only variable in .bss, which the agent maps into its memory. */
struct shared_memory shared;

#define SETTING(name) (*(volatile __typeof__(shared.settings.name) *)&shared.settings.name)
#define COUNT(name, by) __sync_fetch_and_add(&shared.counters.name, by)

#define HASH_MAP(key_type, value_type, limit)         \
	struct {                                      \
		__uint(type, BPF_MAP_TYPE_HASH);      \
		__uint(map_flags, BPF_F_NO_PREALLOC); \
		__uint(max_entries, limit);           \
		__type(key, key_type);                \
		__type(value, value_type);            \
	}

/* A hash map's buckets cost memory even when empty, so the larger segments are added on demand. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, RECORD_SEGMENTS);
	__type(key, u32);
	__array(
		values, struct {
			__uint(type, BPF_MAP_TYPE_HASH);
			__uint(map_flags, BPF_F_NO_PREALLOC);
			__uint(max_entries, 1);
			__uint(key_size, sizeof(struct object_key));
			__uint(value_size, sizeof(u32));
		});
} records SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_QUEUE);
	__uint(max_entries, 4096);
	__type(value, struct journal_entry);
} journal SEC(".maps");

HASH_MAP(struct fs_id, struct filesystem, 4096) filesystems SEC(".maps");
HASH_MAP(struct object_key, u32, 4096) guards SEC(".maps");
HASH_MAP(u64, struct task_labels, 1 << 15) tasks SEC(".maps");
HASH_MAP(u64, struct note, 1 << 14) notes SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_SK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct caller);
} callers SEC(".maps");

/*
 * For maps whose entries the agent replaces. The kernel links the new element in at the head of
 * its bucket and then unlinks the old, so a look-up that is between the two misses both.
 */
static __always_inline void *steady_lookup(void *map, const void *key)
{
	u64 rewrites = SETTING(rewrites);
	void *value = bpf_map_lookup_elem(map, key);

	if (value || (!(rewrites & 1) && rewrites == SETTING(rewrites)))
		return value;
	return bpf_map_lookup_elem(map, key);
}

/* Added to an address, whose low three bits are free, to make a key of "notes". */
enum note_topic {
	NOTE_LABEL,	   /* of an object that is no inode or task */
	NOTE_STREAM,	   /* on an inode that was handed over */
	NOTE_INTENT,	   /* on a task that is about to create a file that needs a record */
	NOTE_OVERLAY_CRED, /* on credentials that overlayfs acts with */
	NOTE_OVERLAY_FILE, /* on a task: the label of the file overlayfs is about to create */
	NOTE_HELPER,	   /* on a request for a core dump's helper: the label it is to run at */
	NOTE_UNSTORED,	   /* on an overlay's upper directory whose record is not stored yet */
	NOTE_WAITING,	   /* on a task that is to wait for such a record */
};

#define NOTE_TOPIC_BITS 3
_Static_assert(NOTE_WAITING < 1 << NOTE_TOPIC_BITS, "a topic must fit below an address");

static __always_inline struct note *note_get(u64 at, enum note_topic topic)
{
	u64 key = at + topic;

	return bpf_map_lookup_elem(&notes, &key);
}

static __always_inline bool note_set(u64 at, enum note_topic topic, const struct note *note)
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

/* Counts something that could not be determined or stored, and denies it. */
static __always_inline int failure(int error)
{
	COUNT(failures, 1);
	return error;
}
