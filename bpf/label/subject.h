/* SPDX-License-Identifier: GPL-2.0 */
/* The label of a task. */
#pragma once
#include "label/cache.h"

static __always_inline struct task_labels *labels_of(u64 task)
{
	return bpf_map_lookup_elem(&tasks, &task);
}

static __always_inline u32 subject_given(u64 task, const struct task_labels *labels)
{
	if (labels)
		return labels->subject;
	if (READ(task_struct, task, flags) & PF_KTHREAD)
		return SETTING(kernel) | PRIV_EXEMPT | PRIV_SYSTEM;
	return SETTING(system);
}

/* Of any task. Only a task itself fills its cache entry: another could race with its exec. */
static __always_inline u32 subject_of(u64 task)
{
	return subject_given(task, labels_of(task));
}

__noinline u32 current_subject(void)
{
	u64 task = bpf_get_current_task();
	u32 epoch = SETTING(epoch);
	u32 subject;

	if (!cache_get(task, epoch, &subject)) {
		struct task_labels *labels = labels_of(task);

		subject = subject_given(task, labels);
		/* The hot path does not know the rules of check/pending.h. */
		if (!labels || !labels->has_next)
			cache_put(task, epoch, subject);
	}
	return subject;
}

static __always_inline bool is_agent(u32 subject)
{
	return (subject & (PRIV_EXEMPT | PRIV_SYSTEM)) == PRIV_EXEMPT;
}

/* In the initial user namespace. */
static __always_inline bool has_capability(u64 cred, u32 capability)
{
	return peek(cred + OFFSET(cred, cap_effective), 8) & 1ull << capability &&
	       !READ(user_namespace, READ(cred, cred, user_ns), level);
}

/* The task's subject without the privileges that do not count at this moment. */
static __always_inline u32 with_effective_privileges(u32 subject, u64 task)
{
	if (!(subject & PRIV_SYSTEM) ||
	    has_capability(READ(task_struct, task, real_cred), CAP_MAC_ADMIN))
		return subject;
	return subject & ~PRIV_ALL;
}

static __always_inline u32 current_effective_subject(void)
{
	return with_effective_privileges(current_subject(), bpf_get_current_task());
}

static __always_inline u32 uid_of(u64 task)
{
	return READ(cred, READ(task_struct, task, real_cred), uid.val);
}

static __always_inline u32 loginuid_of(u64 task)
{
	if (!bpf_core_field_exists(struct task_struct, loginuid))
		return -1;
	return READ(task_struct, task, loginuid.val);
}
