/* SPDX-License-Identifier: GPL-2.0 */
/* The maps. All are pinned by name, and old and new programs share them during an upgrade. */
#pragma once
#include "abi/container.h"
#include "abi/event.h"
#include "abi/filter.h"
#include "abi/network.h"
#include "abi/notes.h"
#include "abi/service.h"
#include "abi/shares.h"
#include "base/peek.h"

/* The only variables, each a map of its own that the agent has in its memory. */
struct shared_memory shared;
struct shares holdings SEC(".data.holdings");
struct filter marked SEC(".data.filter");
struct filter_bits marked_twice SEC(".data.filter2");
struct network_state network SEC(".data.network");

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

#define BYTES_ARRAY(size, count)                  \
	struct {                                  \
		__uint(type, BPF_MAP_TYPE_ARRAY); \
		__uint(max_entries, count);       \
		__type(key, u32);                 \
		__uint(value_size, size);         \
	}

#define RING(size)                                  \
	struct {                                    \
		__uint(type, BPF_MAP_TYPE_RINGBUF); \
		__uint(max_entries, size);          \
	}

/* A hash map's buckets cost memory even when empty, so the larger segments are added on demand. */
#define SEGMENTS(value_type)                                                 \
	struct {                                                             \
		__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);                    \
		__uint(max_entries, RECORD_SEGMENTS);                        \
		__type(key, u32);                                            \
		__array(                                                     \
			values, struct {                                     \
				__uint(type, BPF_MAP_TYPE_HASH);             \
				__uint(map_flags, BPF_F_NO_PREALLOC);        \
				__uint(max_entries, SIZED_BY_AGENT);         \
				__uint(key_size, sizeof(struct object_key)); \
				__uint(value_size, sizeof(value_type));      \
			});                                                  \
	}

SEGMENTS(u32) records SEC(".maps");
SEGMENTS(struct charge) charges SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_QUEUE);
	__uint(max_entries, JOURNAL_ENTRIES);
	__type(value, struct journal_entry);
} journal SEC(".maps");

HASH_MAP(struct fs_id, struct filesystem, MAX_FILESYSTEMS) filesystems SEC(".maps");
HASH_MAP(struct object_key, u32, MAX_GUARDS) guards SEC(".maps");
HASH_MAP(u64, struct task_labels, SIZED_BY_AGENT) tasks SEC(".maps");
HASH_MAP(u64, union note, SIZED_BY_AGENT) notes SEC(".maps");
HASH_MAP(u64, struct owner, SIZED_BY_AGENT) owners SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_SK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct caller);
} callers SEC(".maps");

/*
 * A class, with PRIV_SOCK if its creator had that: such a socket is multi-level, and every label
 * may reach it. A socket with no entry is unclassified. An accepted one copies its listener's.
 */
struct {
	__uint(type, BPF_MAP_TYPE_SK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC | BPF_F_CLONE);
	__type(key, int);
	__type(value, u32);
} socket_classes SEC(".maps");

/* What an earlier release had in place of "owners". Nothing adds to it. */
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, OLD_OWNERS);
	__type(key, u64);
	__type(value, u32);
} makers SEC(".maps");

/* By the credentials that will hold it: see label/new_namespace.h. */
struct new_namespace {
	u64 parent;
	u64 maker; /* a subject */
};

HASH_MAP(u64, struct new_namespace, MAX_NEW_NAMESPACES) new_namespaces SEC(".maps");

/* See label/exits.h. */
BYTES_ARRAY(sizeof(u64), EXITS) exits SEC(".maps");

/* By the id of a cgroup, the subject that the system subject becomes at an exec there. */
HASH_MAP(u64, u32, MAX_SERVICES) services SEC(".maps");
HASH_MAP(struct unit_key, u32, MAX_SERVICES) named_units SEC(".maps");
HASH_MAP(struct place_key, u32, MAX_PLACES) places SEC(".maps");
HASH_MAP(struct task_name, u32, MAX_KEEPERS) keepers SEC(".maps");

/* By the id of a cgroup, a subject or an enum verdict. */
HASH_MAP(u64, u32, MAX_CONTAINERS) containers SEC(".maps");
/* By pid, the monitors that would copy a classified container's output to the journal. */
HASH_MAP(u32, u32, MAX_CONTAINERS) muted SEC(".maps");
BYTES_ARRAY(sizeof(struct engine_state), 1) engines SEC(".maps");

/* Only an earlier release uses it. */
BYTES_ARRAY(PORTS * sizeof(u32), 1) stamped_ports SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 2 * MAX_ADDRESSES); /* the agent adds before it removes */
	__type(key, struct peer_key);
	__type(value, struct peer);
} peers SEC(".maps");

/* See net/client.h for these three. */
HASH_MAP(struct classification, u32, HEARD_CLASSES) heard SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, MAX_FLOWS);
	__type(key, struct flow_key);
	__type(value, struct flow);
} flows SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 2);
	__type(key, u32);
	__type(value, struct in_hand);
} in_hand SEC(".maps");

/* The cookies of network namespaces, by inode number, and the agent's bell: see net/labeller.h. */
HASH_MAP(u32, u64, MAX_NETWORKS) networks SEC(".maps");
RING(NETWORK_RING_SIZE) network_bell SEC(".maps");

/* Of struct store_request: see overlay/store_wait.h. */
RING(STORE_RING_SIZE) awaited SEC(".maps");

RING(EVENT_RING_SIZE) events SEC(".maps");
BYTES_ARRAY(sizeof(struct draft), DRAFTS) drafts SEC(".maps");
BYTES_ARRAY(sizeof(struct flood_state), 1) floods SEC(".maps");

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

static __always_inline void *segment(void *segments, u32 index)
{
	return bpf_map_lookup_elem(segments, &index);
}
