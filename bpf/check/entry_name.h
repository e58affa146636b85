/* SPDX-License-Identifier: GPL-2.0 */
/* The second half of is_lent(): in a directory that it may not write, a service has only its own names. */
#pragma once
#include "check/file.h"

/* The type is that of the file that has, or is to get, the name. */
COMMON int decide_entry_name(u64 dentry, u32 type)
{
	u64 parent = READ(dentry, dentry, d_parent);
	u32 subject = current_subject();
	u32 directory, rule;

	if (!is_service(subject) || is_overlay_acting())
		return 0;
	directory = object_label(READ(dentry, parent, d_inode), parent);
	rule = decide(subject, directory, ACCESS_WRITE);
	if (!rule || ((type == S_IFREG || type == S_IFSOCK) && is_own_name(subject, dentry)))
		return 0;
	return deny_file(parent, 0, directory, ACCESS_WRITE, rule);
}

static __always_inline int check_entry_name(const struct inode *dir, const struct dentry *dentry,
					    u32 mode)
{
	if (!labels_differ() || plainly_allowed(address(dir), ACCESS_WRITE))
		return 0;
	return decide_entry_name(address(dentry), mode & S_IFMT);
}

static __always_inline u32 mode_of(const struct dentry *dentry)
{
	return READ(inode, FOLLOW(dentry, dentry, d_inode), i_mode);
}
