/* SPDX-License-Identifier: GPL-2.0 */
/* What identifies a filesystem and an inode, across mounts and reboots where that is possible. */
#pragma once
#include "base/maps.h"
#include "base/refuse.h"
#include "label/mark.h"

static __always_inline u32 kind_of_filesystem(u64 sb)
{
	switch (magic_of(sb)) {
	case EXT4_SUPER_MAGIC:
	case XFS_SUPER_MAGIC:
	case BTRFS_SUPER_MAGIC:
		return FS_DURABLE;
	case TMPFS_MAGIC:
	case HUGETLBFS_MAGIC:
		return READ(super_block, sb, s_flags) & SB_KERNMOUNT ? FS_ANONYMOUS : FS_MEMORY;
	case RAMFS_MAGIC:
		return FS_MEMORY;
	case PIPEFS_MAGIC:
	case SOCKFS_MAGIC:
	case DEVPTS_SUPER_MAGIC:
	case MQUEUE_MAGIC:
	case SECRETMEM_MAGIC:
	case GUEST_MEMFD_MAGIC:
		return FS_ANONYMOUS;
	case OVERLAYFS_SUPER_MAGIC:
		return shared.layout.overlay_known ? FS_OVERLAY : FS_UNREADABLE;
	case PROC_SUPER_MAGIC:
		return FS_PROC;
	case AAFS_MAGIC:
	case BINFMTFS_MAGIC:
	case BPF_FS_MAGIC:
	case CGROUP2_SUPER_MAGIC:
	case CGROUP_SUPER_MAGIC:
	case CONFIGFS_MAGIC:
	case DEBUGFS_MAGIC:
	case EFIVARFS_MAGIC:
	case FUSE_CTL_SUPER_MAGIC:
	case NFSD_MAGIC:
	case PSTOREFS_MAGIC:
	case RDTGROUP_SUPER_MAGIC:
	case RPC_PIPEFS_MAGIC:
	case SECURITYFS_MAGIC:
	case SELINUX_MAGIC:
	case SMACK_MAGIC:
	case SYSFS_MAGIC:
	case TRACEFS_MAGIC:
		return FS_KERNEL;
	case ANON_INODE_FS_MAGIC:
	case NSFS_MAGIC:
	case PID_FS_MAGIC:
		return FS_SHARED;
	}
	return FS_ONE_LABEL;
}

static __always_inline bool read_uuid(u64 sb, struct fs_id *id)
{
	bpf_probe_read_kernel(id, sizeof(*id), (void *)(sb + OFFSET(super_block, s_uuid)));
	return id->half[0] | id->half[1];
}

static __always_inline u64 btrfs_root_of(u64 inode)
{
	return peek(inode + shared.layout.btrfs_root, 8);
}

/*
 * Fills in the key of an inode and returns its enum fs_kind. The key of anything but an
 * FS_DURABLE inode is good only while the inode is in memory.
 */
__noinline u32 identify(u64 inode, struct object_key *key)
{
	u64 sb = READ(inode, inode, i_sb);
	u32 kind = kind_of_filesystem(sb);
	struct filesystem *fs;
	struct fs_id id;

	if (!key)
		return FS_UNREADABLE;
	*key = (struct object_key){ .subvolume = inode };
	if (kind == FS_ANONYMOUS) /* labelled before it has a number */
		return kind;
	key->ino = READ(inode, inode, i_ino);
	key->generation = READ(inode, inode, i_generation);
	if (kind != FS_DURABLE)
		return kind;
	if (!read_uuid(sb, &id))
		return FS_ONE_LABEL;
	key->fs = id;

	fs = steady_lookup(&filesystems, &id);
	if (fs && fs->sb != sb) {
		/* With no root it is not mounted yet, or sb_delete has already let go of it. */
		u64 owner = READ(super_block, sb, s_root)
				    ? __sync_val_compare_and_swap(&fs->sb, 0, sb)
				    : fs->sb;

		if (owner && owner != sb)
			return FS_CLONE;
	}
	if (magic_of(sb) != BTRFS_SUPER_MAGIC)
		key->subvolume = 0;
	else if (shared.layout.btrfs_known)
		key->subvolume = peek(btrfs_root_of(inode) + shared.layout.btrfs_root_id, 8);
	else
		kind = FS_UNREADABLE;
	return !fs && is_marked(sb) ? FS_CLOSED : kind;
}

/*
 * After a crash, xfs and btrfs give the number and generation of an uncommitted inode to another
 * file, which must not find a stored record. Ext4 draws generations at random.
 */
static __always_inline bool draws_generations(u64 inode)
{
	return magic_of(READ(inode, inode, i_sb)) == EXT4_SUPER_MAGIC;
}

/* Whether the inode is the root of a btrfs snapshot taken after the given transaction. */
static __always_inline bool is_snapshot_since(u64 inode, const struct object_key *key, u64 since)
{
	u64 root;

	if (key->ino != BTRFS_SUBVOLUME_ROOT_INO || !key->subvolume)
		return false;
	root = btrfs_root_of(inode);
	return peek(root + shared.layout.btrfs_root_parent_uuid, 8) &&
	       peek(root + shared.layout.btrfs_root_otransid, 8) > since;
}
