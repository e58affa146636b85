/* SPDX-License-Identifier: GPL-2.0 */
/* Sends events to the agent. Nothing here can change a decision. */
#pragma once
#include "flood.h"
#include "path.h"
#include "subject.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct kernfs_node___report {
	u64 id;
};

struct cgroup___report {
	struct kernfs_node___report *kn;
};

struct css_set___report {
	struct cgroup___report *dfl_cgrp;
};

struct task_struct___report {
	struct css_set___report *cgroups;
};

#pragma clang attribute pop

/* On 6.1, a program that sees packets may not call bpf_get_current_cgroup_id(). */
static __always_inline u64 cgroup_of(u64 task)
{
	u64 cgroup = READ(css_set___report, READ(task_struct___report, task, cgroups), dfl_cgrp);

	return READ(kernfs_node___report, READ(cgroup___report, cgroup, kn), id);
}

static long take_draft(u32 index, u32 *slot)
{
	struct draft *draft = bpf_map_lookup_elem(&drafts, &index);

	if (!draft || __sync_lock_test_and_set(&draft->taken, 1))
		return 0;
	*slot = index;
	return 1;
}

static __always_inline void describe_process(struct event *event, u32 slot)
{
	u64 task = bpf_get_current_task();
	u64 exe = READ(mm_struct, READ(task_struct, task, mm), exe_file);
	u32 length;

	event->cgroup = cgroup_of(task);
	event->pid = READ(task_struct, task, tgid);
	event->ppid = READ(task_struct, READ(task_struct, task, real_parent), tgid);
	event->uid = uid_of(task);
	event->loginuid = loginuid_of(task);
	bpf_probe_read_kernel(event->comm, sizeof(event->comm),
			      (void *)(task + OFFSET(task_struct, comm)));
	length = append_path(slot, event->path_len, READ(file, exe, f_path.dentry),
			     mount_of_file(exe));
	event->exe_len = length;
	event->exe_cut = length >> 31;
}

struct digest {
	u64 words;
	u64 hash;
};

static long digest_word(u32 index, struct digest *digest)
{
	u64 hash = digest->hash ^ peek(digest->words + 8ull * index, 8);

	hash *= 0x9e3779b97f4a7c15;
	digest->hash = hash ^ hash >> 32;
	return 0;
}

/* The draft is complete but for its time, which must not tell repeats apart. */
static __always_inline bool submit(struct draft *draft)
{
	struct event *event = &draft->event;
	struct digest digest = { .words = address(event) };
	u64 length = event->path_len + event->exe_len;
	u64 size;

	barrier_var(length);
	if (length > EVENT_TEXT_MAX - 8)
		return false;
	size = sizeof(*event) + length;
	*(u64 *)(draft->text + length) = 0;
	bpf_loop((size + 7) / 8, digest_word, &digest, 0);
	event->boot_ns = bpf_ktime_get_boot_ns();

	if (event->incident.type == EVENT_DENIAL) {
		event->count = 1;
		if (fold_event(address(event), size, digest.hash))
			return true;
		if (!take_share(event->pid))
			return false;
	}
	return !bpf_ringbuf_output(&events, event, size, 0);
}

__noinline int report(const struct incident *incident)
{
	struct draft *draft;
	struct event *event;
	u32 slot = DRAFTS;
	u64 length;

	if (!incident)
		return 0;
	bpf_loop(DRAFTS, take_draft, &slot, 0);
	draft = bpf_map_lookup_elem(&drafts, &slot);
	if (!draft) {
		count_loss(incident->type);
		return 0;
	}
	event = &draft->event;
	__builtin_memset(event, 0, sizeof(*event));
	event->incident = *incident;
	event->mode = type_of(READ(dentry, incident->dentry, d_inode));
	event->permissive = SETTING(permissive);
	length = append_path(slot, 0, incident->dentry, incident->mount);
	event->path_len = length;
	event->path_cut = length >> 31;
	if (!incident->no_process)
		describe_process(event, slot);

	event->incident.dentry = 0;
	event->incident.mount = 0;
	if (!submit(draft))
		count_loss(incident->type);
	unlock(&draft->taken);
	return 0;
}

/* Reports a denial and returns the error, or 0 in permissive mode. */
static __always_inline int deny(const struct incident *incident, int error)
{
	report(incident);
	return SETTING(permissive) ? 0 : error;
}
