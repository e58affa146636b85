/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Records that must be in the database before the act that needs them goes on, because a crash
 * that lost one would lower a label. The agent leaves each request in the ring until it has stored
 * the record, so the ring's consumer position says what is safe.
 */
#pragma once
#include "label/identity.h"
#include "label/share.h"

#define MOST_LOOPS (1 << 23) /* that bpf_loop() allows */
#define YIELDS_PER_LOOP 32

static __always_inline u64 stored_position(void)
{
	return bpf_ringbuf_query(&awaited, BPF_RB_CONS_POS);
}

/* Once one task has waited in vain, no other does until the agent has stored something. */
static __always_inline bool agent_is_stalled(void)
{
	return shared.counters.stalled_at == stored_position() + 1;
}

static __always_inline int refuse_unstored(void)
{
	return deny_silently(-EAGAIN, SILENT_FAILURE);
}

/* Returns the position to wait for, or 0 if there is no use in waiting. */
static __always_inline u64 request_storing(struct store_request *request, u64 inode)
{
	struct holder *account;

	if (agent_is_stalled())
		return 0;
	/* The ring's second half is for those with no request in it. */
	account = own_account();
	if (bpf_ringbuf_query(&awaited, BPF_RB_AVAIL_DATA) > STORE_RING_SIZE / 2 &&
	    account->queued > stored_position())
		return 0;
	request->prompt = draws_generations(inode);
	if (bpf_ringbuf_output(&awaited, request, sizeof(*request), BPF_RB_FORCE_WAKEUP))
		return 0;
	return account->queued = bpf_ringbuf_query(&awaited, BPF_RB_PROD_POS);
}

struct wait {
	u64 position;
	u64 deadline;
};

/* No helper sleeps on demand. This one lets other tasks run, and fails on a fatal signal. */
static long yield_to_agent(u32 index, struct wait *wait)
{
	struct task_struct *task = bpf_get_current_task_btf();
	u64 stack = READ(mm_struct, READ(task_struct, address(task), mm), start_stack);
	u64 stored = stored_position();
	u8 byte;

	if (stored >= wait->position || agent_is_stalled())
		return 1;
	if (bpf_ktime_get_ns() > wait->deadline) {
		shared.counters.stalled_at = stored + 1;
		return 1;
	}
#pragma nounroll
	for (int i = 0; i < YIELDS_PER_LOOP; i++)
		if (bpf_copy_from_user_task(&byte, 1, (void *)stack, task, 0))
			return 1;
	return 0;
}

/* For sleepable programs. Returns whether the position was reached. */
static __always_inline bool wait_until_stored(u64 position)
{
	struct wait wait = { .position = position,
			     .deadline = bpf_ktime_get_ns() + STORE_WAIT_SECONDS * 1000000000ull };

	bpf_loop(MOST_LOOPS, yield_to_agent, &wait, 0);
	return stored_position() >= position;
}
