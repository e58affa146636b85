/* SPDX-License-Identifier: GPL-2.0 */
/* Answers what the agent asks about a descriptor. */
#pragma once
#include "label/object.h"

/* The dentry that a stack of mounts covers on the given mount. */
__noinline u64 covered_dentry(u64 mount, u64 base)
{
	for (int i = 0; i < MAX_STACKED_MOUNTS; i++) {
		u64 parent = READ(mount, mount, mnt_parent);

		if (parent == base)
			return READ(mount, mount, mnt_mountpoint);
		mount = parent;
	}
	return 0;
}

__noinline int answer_identity(u32 slot, u64 inode)
{
	struct query *query = &shared.queries[slot % QUERIES];
	u64 sb = READ(inode, inode, i_sb);

	query->kind = identify_real(inode, &query->key);
	query->guard = guard_of(&query->key);
	query->assignable = with_built_in(inode, FLAG_EHOLE) == FLAG_EHOLE;
	query->inode = inode;
	query->sb = sb;
	query->mode = READ(inode, inode, i_mode);
	query->nlink = READ(inode, inode, i_nlink);
	if (query->kind == FS_ONE_LABEL) {
		struct source_search search;

		if (!find_filesystem_record(sb, &search))
			query->kind = FS_UNREADABLE;
		query->key = search.key;
		query->several_sources = search.sources > 1;
	}
	if (query->kind == FS_OVERLAY)
		sb = READ(dentry, overlay_real(inode), d_sb);
	if (magic_of(sb) == BTRFS_SUPER_MAGIC && shared.layout.btrfs_known)
		query->transaction = peek(
			READ(super_block, sb, s_fs_info) + shared.layout.btrfs_last_committed, 8);
	if (query->kind == FS_PROC) {
		u64 task = task_shown_by(inode);

		query->is_process = task > 1;
		if (task > 1)
			query->subject = with_effective_privileges(subject_of(task), task);
	}
	return 0;
}

COMMON int answer(u32 slot, u64 file)
{
	struct query *query = &shared.queries[slot % QUERIES];
	u64 dentry = READ(file, file, f_path.dentry);
	u64 inode, parent, own;

	query->mount = mount_of_file(file);
	if (query->beneath == QUERY_TOP)
		dentry = READ(super_block, READ(dentry, dentry, d_sb), s_root);
	else if (query->beneath && query->beneath != query->mount)
		dentry = covered_dentry(query->mount, query->beneath);
	inode = READ(dentry, dentry, d_inode);
	if (!inode)
		return -EINVAL;
	answer_identity(slot, inode);

	own = own_label_uncached(inode, dentry);
	query->own = own;
	query->recorded = own >> 32 & 1;
	query->label = query->is_process ? query->subject & LABEL_MASK
					 : with_guard(query->guard, with_built_in(inode, own));
	parent = READ(dentry, dentry, d_parent);
	query->is_root =
		parent == dentry || (query->kind == FS_ONE_LABEL && is_top_of_export(dentry));
	if (parent != dentry && !query->beneath) /* a walk knows the directory's label */
		query->parent = own_label(READ(dentry, parent, d_inode), parent);
	query->answered = true;
	return 0;
}
