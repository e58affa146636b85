/* SPDX-License-Identifier: GPL-2.0 */
/* The short way to the label of most files, for the hooks that a sweep of a tree calls. */
#pragma once
#include "label/object.h"

static __always_inline bool entries_inherit(u32 magic)
{
	return magic == EXT4_SUPER_MAGIC || magic == XFS_SUPER_MAGIC ||
	       magic == BTRFS_SUPER_MAGIC || magic == TMPFS_MAGIC;
}

/* Reading open files walks no path, which would cache their directory after a relabel. */
COMMON int cache_directory_of(u64 dentry)
{
	u64 parent = READ(dentry, dentry, d_parent);
	u64 inode = READ(dentry, parent, d_inode);

	if (inode && parent != dentry)
		object_label(inode, parent);
	return 0;
}

/*
 * Caches what derive() would find for a plain file with one name and no record, if its directory is
 * cached. A move or a link adds its record first, so the filter is read last.
 */
static __noinline bool cache_inherited(const struct dentry *dentry)
{
	const struct inode *inode = dentry->d_inode;
	u32 epoch = SETTING(epoch);
	u32 directory;

	if ((inode->i_mode & S_IFMT) != S_IFREG || inode->i_nlink != 1 || !dentry->d_hash.pprev ||
	    !entries_inherit(dentry->d_sb->s_magic))
		return false;
	if (!cache_get(address(dentry->d_parent->d_inode), epoch, &directory)) {
		cache_directory_of(address(dentry));
		return false;
	}
	if (directory & (FLAG_FIXED | FLAG_EHOLE | FLAG_CCNR))
		return false;
	barrier();
	if (!is_surely_plain(inode->i_ino, inode->i_generation) || epoch != SETTING(epoch))
		return false;
	cache_put(address(inode), epoch, inherited(directory, false));
	return true;
}
