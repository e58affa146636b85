/* SPDX-License-Identifier: GPL-2.0 */
/* Rules for a task that is waiting for the exec that will give it its next label. */
#pragma once
#include "label/object.h"
#include "label/rule.h"
#include "label/subject.h"

/*
 * Once a login program has become the user, it may never execute: sshd's internal-sftp does not.
 * So it changes no file that the session itself could not.
 */
static __always_inline u32 unless_next_may_write(u64 inode, u64 object, u32 access)
{
	u64 task = bpf_get_current_task();
	struct task_labels *labels;
	u32 type;

	if (!(access & ACCESS_WRITE) || object & FOUND_PROCESS)
		return RULE_ALLOWED;
	labels = labels_of(task);
	if (!labels || !labels->has_next)
		return RULE_ALLOWED;
	type = type_of(inode);
	if (type != S_IFREG && type != S_IFDIR && type != S_IFLNK)
		return RULE_ALLOWED;
	if (with_effective_privileges(labels->subject, task) & PRIV_SETMAC)
		return RULE_ALLOWED;
	return decide(labels->next, object, access);
}

/*
 * Whether this is the signal that the task asked for at its parent's death, from a parent that has
 * the label which the task was to get. systemd's (sd-pam) waits for it.
 */
static __always_inline bool awaits_death_of_current(u64 task, int signal)
{
	struct task_labels *labels;

	if (!(READ(task_struct, bpf_get_current_task(), flags) & PF_EXITING) ||
	    (int)READ(task_struct, task, pdeath_signal) != signal)
		return false;
	labels = labels_of(task);
	return labels && labels->has_next && labels->next == current_subject();
}
