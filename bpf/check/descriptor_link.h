/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A link in /proc/PID/fd leads to the process's pipes, memfds and deleted files, which are as much
 * its own as its memory is. The kernel asks only whether the process may be read.
 */
#pragma once
#include "check/kernel.h"

#define FD_DIRECTORY 0x6466 /* "fd" */

COMMON int decide_descriptor_link(u64 inode, u64 dentry, u32 rcu)
{
	u64 directory = READ(dentry, dentry, d_parent);
	u32 target, rule;
	u64 task;

	if (magic_of(READ(inode, inode, i_sb)) != PROC_SUPER_MAGIC ||
	    READ(dentry, directory, d_name.hash_len) >> 32 != 2 ||
	    peek(READ(dentry, directory, d_name.name), 2) != FD_DIRECTORY)
		return 0;
	task = task_shown_by(inode);
	if (task <= 1)
		return 0;
	target = subject_of(task);
	rule = control_rule(current_subject(), target);
	if (!rule)
		return 0;
	return rcu ? -ECHILD
		   : deny_file(dentry, 0, target & LABEL_MASK, ACCESS_READ | ACCESS_WRITE, rule);
}
