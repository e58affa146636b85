/* SPDX-License-Identifier: GPL-2.0 */
/* The programs that look after labelled files from the system label. */
#pragma once
#include "label/service.h"

#define S_ISUID 04000

/* What the service manager has forked bears a name in brackets until it executes a command. */
static __always_inline bool is_managers_child(u64 task)
{
	return READ(task_struct, READ(task_struct, task, real_parent), tgid) == 1 &&
	       peek(task + OFFSET(task_struct, comm), 1) == '(';
}

/* Whether a task's name is root's word. Whoever runs a setuid program chooses the name. */
static __always_inline bool is_named_by_root(u64 task)
{
	u64 cred = READ(task_struct, task, real_cred);
	u64 program = READ(file, READ(mm_struct, READ(task_struct, task, mm), exe_file), f_inode);

	return !uid_of(task) && !(READ(inode, program, i_mode) & S_ISUID) &&
	       peek(cred + OFFSET(cred, cap_permitted), 8) & 1ull << CAP_MAC_ADMIN;
}

/* A keeper's scripts are keepers too, under any uid. What the service manager starts is not. */
__noinline u32 current_keeper(void)
{
	u64 task = bpf_get_current_task();

	if (READ(task_struct, task, tgid) == 1 ||
	    (is_managers_child(task) && is_named_by_root(task)))
		return KEEPER_OF_UNITS;
#pragma nounroll
	for (u32 step = 0; step < KEEPER_DEPTH && READ(task_struct, task, tgid) > 1; step++) {
		enum keeper keeper = keeper_named_as(task);

		if (keeper)
			return is_named_by_root(task) ? keeper : KEEPER_NONE;
		task = READ(task_struct, task, real_parent);
	}
	return KEEPER_NONE;
}
