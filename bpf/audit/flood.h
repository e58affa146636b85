/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Gets events into the ring buffer, or else into a count. Every denial ends up in exactly one
 * record's count: its own, a fold's or a loss's. All of it works while the agent is down.
 */
#pragma once
#include "abi/event.h"
#include "base/maps.h"

static __always_inline struct flood_state *flood_state(void)
{
	u32 only = 0;

	return bpf_map_lookup_elem(&floods, &only);
}

/* The holder may be preempted, so nobody waits longer than another CPU needs. */
static __always_inline bool try_lock(u64 *taken)
{
#pragma nounroll
	for (int tries = 0; tries < 4; tries++)
		if (!__sync_lock_test_and_set(taken, 1))
			return true;
	return false;
}

static __always_inline void unlock(u64 *taken)
{
	__sync_lock_test_and_set(taken, 0);
}

/* True if the event was added to a count. A slot that owes a count is not given away. */
static __always_inline bool fold_event(struct flood_state *state, u64 event, u64 size, u64 hash)
{
	bool folded = false;
	struct fold *fold;

	barrier_var(size);
	if (size > FOLD_SIZE)
		return false;
	fold = &state->folds[hash % FOLDS];
	if (!try_lock(&fold->taken))
		return false;
	if (fold->hash != hash) {
		if (!fold->event.count) {
			fold->hash = hash;
			fold->seen = 1;
		}
	} else if (fold->seen < FOLD_AFTER) {
		fold->seen++;
	} else if (fold->event.count) {
		fold->event.count++;
		folded = true;
	} else {
		fold->size = size;
		folded = !bpf_probe_read_kernel(fold->bytes, size, (void *)event);
	}
	unlock(&fold->taken);
	return folded;
}

/* Counts a record against a process or an account, unless it has the most that it may. */
static __always_inline bool add_to_ring_share(struct flood_state *state, u32 id, u32 most)
{
	struct ring_share *share = &state->shares[id % RING_SHARES];

	if (share->id != id || share->latest < bpf_ringbuf_query(&events, BPF_RB_CONS_POS)) {
		share->id = id;
		share->records = 0;
	}
	if (share->records >= most)
		return false;
	share->records++;
	share->latest = bpf_ringbuf_query(&events, BPF_RB_PROD_POS);
	return true;
}

/*
 * The first half of the ring is anyone's. The third quarter is for processes with few records in
 * it. The last is for those with none, and there a user at a label gains nothing by forking. Races
 * only make a share a little larger or smaller.
 */
static __always_inline bool take_ring_share(struct flood_state *state, const struct event *event)
{
	u64 used = bpf_ringbuf_query(&events, BPF_RB_AVAIL_DATA);
	u32 account = hash_step(event->facts.subject, (u64)event->uid << 32) | 1u << 31;
	bool last = used > EVENT_RING_SIZE / 4 * 3;
	u32 most = last ? 1 : used > EVENT_RING_SIZE / 2 ? RING_SHARE_WHEN_BUSY : ~0u;

	return add_to_ring_share(state, event->pid, opaque(most)) &&
	       (!last || add_to_ring_share(state, account, RING_SHARE_OF_ACCOUNT));
}

/* A slot with nothing to send is forgotten, so that the event's next turn is prompt again. */
static long flush_fold(u32 index, void *unused)
{
	struct flood_state *state = flood_state();
	struct fold *fold;
	u64 size;

	if (!state)
		return 1;
	fold = &state->folds[index % FOLDS];
	if (!fold->seen || !try_lock(&fold->taken))
		return 0;
	size = fold->size;
	if (!fold->event.count)
		fold->seen = 0;
	else if (size <= FOLD_SIZE && !bpf_ringbuf_output(&events, fold->bytes, size, 0))
		fold->event.count = 0;
	unlock(&fold->taken);
	return 0;
}

/* Sends the counts through the ring, where they are as safe from a kill as any other record. */
COMMON int flush_events(void)
{
	struct flood_state *state = flood_state();
	struct event *loss;

	bpf_loop(FOLDS, flush_fold, 0, 0);
	if (!state || !(state->lost[EVENT_DENIAL] | state->lost[EVENT_SESSION]))
		return 0;
	loss = bpf_ringbuf_reserve(&events, sizeof(*loss), 0);
	if (!loss)
		return 0;
	*loss = (struct event){
		.facts.type = EVENT_LOSS,
		.facts.peer = __sync_lock_test_and_set(&state->lost[EVENT_SESSION], 0),
		.count = __sync_lock_test_and_set(&state->lost[EVENT_DENIAL], 0),
		.boot_ns = bpf_ktime_get_boot_ns(),
		.permissive = SETTING(permissive),
	};
	bpf_ringbuf_submit(loss, 0);
	return 0;
}
