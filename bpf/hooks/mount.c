// SPDX-License-Identifier: GPL-2.0
/*
 * Mounts. A confined subject has CAP_SYS_ADMIN only in a user namespace of its own label, and from
 * there the kernel itself stops propagation, remounts of others' filesystems and block devices.
 */
#include "check/kernel.h"
#include "label/preserve.h"

/* A filesystem in memory is a new object like any other. */
COMMON int label_new_root(u64 sb)
{
	u64 root = READ(dentry, READ(super_block, sb, s_root), d_inode);
	u32 label = current_subject() & CLASS_MASK;

	if (!label)
		return 0;
	cache_drop(root);
	return ensure_record(root, label, ANNOUNCE_NEVER, ROOM_IF_ANY);
}

/* Its credentials will have a note, and any user at 0:High:0 can mount one in a user namespace. */
static __always_inline int charge_for_overlay(u64 sb)
{
	return charge_at(sb, TABLE_OBJECTS) ? -ENOSPC : 0;
}

/*
 * Both mount interfaces end here. Overlayfs writes to its layers with its mounter's rights, and a
 * FUSE server sees the names that higher subjects look up, so both need 0:High:0.
 */
HOOK(sb_kern_mount, const struct super_block *sb)
{
	switch (magic_of(address(sb))) {
	case TMPFS_MAGIC:
	case RAMFS_MAGIC:
		return label_new_root(address(sb));
	case OVERLAYFS_SUPER_MAGIC:
		return check_kernel(CAP_SYS_ADMIN) ?: charge_for_overlay(address(sb));
	case BINFMTFS_MAGIC:
	case CGROUP2_SUPER_MAGIC:
	case DEVPTS_SUPER_MAGIC:
	case MQUEUE_MAGIC:
	case PROC_SUPER_MAGIC:
	case SYSFS_MAGIC:
		return 0;
	}
	return check_kernel(CAP_SYS_ADMIN);
}
