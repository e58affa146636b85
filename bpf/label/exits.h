/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The label of the process behind a pidfd, which goes on telling its exit code after it has gone.
 * Nothing says when the last pidfd is closed, so a later exit simply takes the slot. The number of
 * a pidfd's inode is never used again: its low bits choose the slot, and the rest are kept in it.
 */
#pragma once
#include "label/subject.h"

#define FOUND_EXIT (1ull << 32)

static __always_inline volatile u64 *exit_slot(u64 number)
{
	u32 index = number % EXITS;

	return bpf_map_lookup_elem(&exits, &index);
}

/* Never 0, which is an empty slot's. */
static __always_inline u32 exit_tag(u64 number)
{
	return number / EXITS + 1;
}

static __always_inline void remember_exit(u64 task)
{
	u64 number = READ(pid, READ(task_struct, task, thread_pid), ino);
	volatile u64 *slot = exit_slot(number);

	if (slot)
		*slot = (u64)exit_tag(number) << 32 | (subject_of(task) & LABEL_MASK);
}

/* Returns the label with FOUND_EXIT, or 0 if it is not known. */
static __always_inline u64 label_at_exit(u64 inode)
{
	u64 number = READ(inode, inode, i_ino);
	volatile u64 *slot = exit_slot(number);
	u64 entry = slot ? *slot : 0;

	return entry >> 32 == exit_tag(number) ? (u32)entry | FOUND_EXIT : 0;
}
