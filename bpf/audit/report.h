/* SPDX-License-Identifier: GPL-2.0 */
/* Sends events to the agent. Nothing here can change a decision. */
#pragma once
#include "audit/event_path.h"
#include "audit/flood.h"
#include "base/cgroup.h"
#include "label/subject.h"

static __always_inline struct draft *take_draft(void)
{
#pragma nounroll
	for (u32 index = 0; index < DRAFTS; index++) {
		u32 slot = index;
		struct draft *draft = bpf_map_lookup_elem(&drafts, &slot);

		if (!draft || !__sync_lock_test_and_set(&draft->taken, 1))
			return draft;
	}
	return 0;
}

static __always_inline void describe_process(struct event *event, u64 task)
{
	event->cgroup = cgroup_id(current_cgroup());
	event->pid = READ(task_struct, task, tgid);
	event->ppid = READ(task_struct, READ(task_struct, task, real_parent), tgid);
	event->uid = uid_of(task);
	event->loginuid = loginuid_of(task);
	bpf_probe_read_kernel(event->comm, sizeof(event->comm),
			      (void *)(task + OFFSET(task_struct, comm)));
}

static __always_inline void describe_file(struct event *event, u64 inode)
{
	u64 device = READ(super_block, READ(inode, inode, i_sb), s_dev);

	event->facts.dentry = READ(inode, inode, i_ino);
	event->facts.mount = device << 32 | READ(inode, inode, i_generation);
	event->mode = type_of(inode);
}

/* The draft is complete but for its time, which must not tell repeats apart. */
static __always_inline bool submit(struct flood_state *state, struct draft *draft, u64 hash)
{
	struct event *event = &draft->event;
	u64 length = event->path_len + event->exe_len;
	u64 size;

	barrier_var(length);
	if (length > EVENT_TEXT_MAX)
		return false;
	size = sizeof(*event) + length;
#pragma nounroll
	for (u32 word = 0; word < sizeof(*event) / 8; word++)
		hash = hash_step(hash, ((u64 *)event)[word]);
	event->boot_ns = bpf_ktime_get_boot_ns();

	if (event->facts.type == EVENT_DENIAL) {
		event->count = 1;
		if (fold_event(state, address(event), size, hash))
			return true;
		if (!take_ring_share(state, event))
			return false;
	}
	return !bpf_ringbuf_output(&events, event, size, 0);
}

/* Returns whether the event reached the ring or a fold. */
static __always_inline bool compose_and_submit(struct flood_state *state, u64 facts)
{
	struct draft *draft = take_draft();
	struct trail trail = { .draft = draft, .hash = opaque(0), .end = opaque(0) };
	struct event *event;
	u64 dentry, mount;
	bool sent;

	if (!draft)
		return false;
	event = &draft->event;
	__builtin_memset(event, 0, sizeof(*event));
	bpf_probe_read_kernel(&event->facts, sizeof(event->facts), (void *)facts);
	dentry = event->facts.dentry;
	mount = event->facts.mount;
	describe_file(event, READ(dentry, dentry, d_inode));
	event->permissive = SETTING(permissive);
	event->path_cut = !append_path(&trail, dentry, mount);
	event->path_len = trail.end;
	if (!event->facts.no_process) {
		u64 task = bpf_get_current_task();
		u64 exe = READ(mm_struct, READ(task_struct, task, mm), exe_file);

		describe_process(event, task);
		event->exe_cut =
			!append_path(&trail, READ(file, exe, f_path.dentry), mount_of_file(exe));
		event->exe_len = trail.end - event->path_len;
	}
	sent = submit(state, draft, trail.hash);
	unlock(&draft->taken);
	return sent;
}

COMMON int send_event_at(u64 facts, u32 type)
{
	struct flood_state *state = flood_state();

	if (state && !compose_and_submit(state, facts))
		__sync_fetch_and_add(&state->lost[opaque(type == EVENT_SESSION) & 1], 1);
	return 0;
}

static __always_inline void send_event(const struct event_facts *facts)
{
	send_event_at(address(facts), facts->type);
}

/* Reports a denial and returns the error, or 0 in permissive mode. */
static __always_inline int deny(const struct event_facts *facts, int error)
{
	send_event(facts);
	return SETTING(permissive) ? 0 : error;
}
