/* SPDX-License-Identifier: GPL-2.0 */
/* The short way to the label of most files, for the hooks that a sweep of a tree calls. */
#pragma once
#include "label/object.h"

static __always_inline bool entries_inherit(u32 magic)
{
	return magic == EXT4_SUPER_MAGIC || magic == XFS_SUPER_MAGIC ||
	       magic == BTRFS_SUPER_MAGIC || magic == TMPFS_MAGIC;
}

/* Using an open file walks no path, which would cache its directory after a relabel. */
__noinline int cache_directory_of(u64 dentry)
{
	u64 parent = READ(dentry, dentry, d_parent);
	u64 inode = READ(dentry, parent, d_inode);

	if (inode && parent != dentry && entries_inherit(magic_of(READ(dentry, dentry, d_sb))))
		object_label(inode, parent);
	return 0;
}

/*
 * Caches and returns what derive() would find for a plain file with one name and no record, if its
 * directory is cached; or NOT_CACHED. The dentry has to be the inode's. A move or a link adds its
 * record first, so the filter is read last.
 */
static __always_inline u64 inherit(const struct dentry *dentry, const struct inode *inode,
				   u32 epoch)
{
	u64 directory;
	u32 label;

	if ((inode->i_mode & S_IFMT) != S_IFREG || inode->i_nlink != 1 || !dentry->d_hash.pprev ||
	    !entries_inherit(dentry->d_sb->s_magic))
		return NOT_CACHED;
	directory = cache_probe(address(dentry->d_parent->d_inode), epoch);
	if (has_any(directory, NOT_CACHED | FLAG_FIXED | FLAG_EHOLE | FLAG_CCNR))
		return NOT_CACHED;
	barrier();
	if (!is_surely_plain(inode->i_ino, inode->i_generation) || epoch != SETTING(epoch))
		return NOT_CACHED;
	label = inherited(directory, false);
	cache_put(address(inode), epoch, label);
	return label;
}

/* Before 6.6, a file that overlayfs opens in a layer has the overlay's dentry. */
static __noinline u64 inherit_for_file(const struct dentry *dentry, const struct inode *inode)
{
	return address(dentry->d_inode) == address(inode) ? inherit(dentry, inode, SETTING(epoch))
							  : NOT_CACHED;
}
