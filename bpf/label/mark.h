/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A disk that carries labels is marked by the set-user-id bit of its top directory. The bit means
 * nothing else on a directory, and is in memory from the mount on, whatever the filesystem. A
 * marked disk that the host does not know is closed. The agent's side is internal/disk.
 */
#pragma once
#include "base/maps.h"

#define DISK_MARK 04000

static __always_inline bool is_marked(u64 sb)
{
	u64 top = READ(dentry, READ(super_block, sb, s_root), d_inode);

	return READ(inode, top, i_mode) & DISK_MARK;
}

/* The extended attributes in which a disk carries its labels. */
static __always_inline bool is_label_attribute(u64 name)
{
	return peek(name, 8) == *(const u64 *)"trusted." &&
	       peek(name + 8, 8) == *(const u64 *)"macagent" && peek(name + 16, 1) == '.';
}
