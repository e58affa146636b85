/* SPDX-License-Identifier: GPL-2.0 */
/* Adds and removes the entries of "tasks", each charged to whoever made the thread. */
#pragma once
#include "label/share.h"

static __always_inline bool add_thread(u64 task, const struct task_labels *labels, u32 claim)
{
	if (charge_at(task, TABLE_THREADS | claim))
		return false;
	if (!bpf_map_update_elem(&tasks, &task, labels, BPF_ANY))
		return true;
	discharge_at(task, TABLE_THREADS);
	return failure(false);
}

/* Returns whether the task is left with no entry. */
static __always_inline bool remove_thread(u64 task)
{
	if (!labels_of(task))
		return true;
	discharge_at(task, TABLE_THREADS);
	return !bpf_map_delete_elem(&tasks, &task);
}

/* Returns whether the current task has an entry, which it makes for the system subject. */
__noinline int ensure_own_entry(u32 claim)
{
	struct task_labels fresh = { .subject = current_subject() };
	u64 task = bpf_get_current_task();

	return labels_of(task) || add_thread(task, &fresh, claim);
}

/* A launcher's thread passes to the session that it has become. */
COMMON int recharge_own_thread(void)
{
	u64 task = bpf_get_current_task();

	discharge_at(task, TABLE_THREADS);
	return charge_at(task, TABLE_THREADS | CLAIM_GRANTED);
}
