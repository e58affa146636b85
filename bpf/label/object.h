/* SPDX-License-Identifier: GPL-2.0 */
/* The label that is enforced on an inode: its own, unless a built-in one or a guard replaces it. */
#pragma once
#include "label/device.h"
#include "label/layers.h"
#include "label/subject.h"

#define FOUND_PROCESS (1ull << 33) /* the label of a process, under /proc/PID */

static __always_inline u32 sealed_label(void)
{
	return SETTING(kernel) | FLAG_SEALED | FLAG_FIXED;
}

/* Devices are known by number, wherever their nodes are. */
static __always_inline u32 with_built_in(u64 inode, u32 label)
{
	u32 type = type_of(inode);
	u32 device;

	if (type == S_IFBLK)
		return sealed_label();
	if (type != S_IFCHR)
		return label;
	device = READ(inode, inode, i_rdev);
	switch (device) {
	case MKDEV(1, 3): /* null */
	case MKDEV(1, 5): /* zero */
	case MKDEV(1, 7): /* full */
	case MKDEV(1, 8): /* random */
	case MKDEV(1, 9): /* urandom */
	case MKDEV(5, 0): /* tty */
	case MKDEV(5, 2): /* ptmx */
		return FLAG_EHOLE | FLAG_FIXED;
	case MKDEV(1, 1):    /* mem */
	case MKDEV(1, 2):    /* kmem */
	case MKDEV(1, 4):    /* port */
	case MKDEV(10, 231): /* snapshot: the hibernation image */
		return sealed_label();
	}
	switch (MAJOR(device)) {
	case 7:	 /* vcs: what the consoles show */
	case 21: /* SCSI generic */
	case 90: /* MTD */
		return sealed_label();
	}
	return is_raw_device(inode, label) ? sealed_label() : label;
}

/* Like identify(), but of the file in the layer when the inode is an overlay's. */
static __always_inline u32 identify_real(u64 inode, struct object_key *key)
{
	u32 kind = identify(inode, key);

	if (kind == FS_OVERLAY)
		identify(READ(dentry, overlay_real(inode), d_inode), key);
	return kind;
}

__noinline u32 guard_of_inode(u64 inode)
{
	struct object_key key = {};

	identify_real(inode, &key);
	return guard_of(&key);
}

static __always_inline u32 with_guard(u32 guard, u32 label)
{
	switch (guard) {
	case GUARD_NONE:
		return label;
	case GUARD_ANCHOR:
		return label | FLAG_FIXED;
	case GUARD_PROTECT:
		return SETTING(kernel) | FLAG_FIXED;
	case GUARD_OPEN:
		return FLAG_EHOLE | FLAG_FIXED;
	}
	return sealed_label();
}

/* The task that a /proc inode shows: 0 if it shows none, and 1 if the task has gone. */
static __always_inline u64 task_shown_by(u64 inode)
{
	u64 pid = READ(proc_inode, CONTAINER(proc_inode, inode, vfs_inode), pid);
	u64 node;

	if (!pid)
		return 0;
	node = peek(pid + OFFSET(pid, tasks), 8);
	return node ? CONTAINER(task_struct, node, pid_links) : 1;
}

/* Tries again if a relabel overtook it. */
__noinline u64 own_label_uncached(u64 inode, u64 dentry)
{
	bool overlay = magic_of(READ(inode, inode, i_sb)) == OVERLAYFS_SUPER_MAGIC &&
		       shared.layout.overlay_known;

#pragma nounroll
	for (int attempt = 0; attempt < 3; attempt++) {
		u32 epoch = SETTING(epoch);
		u64 found = overlay ? as_seen_by_container(inode, derive_overlay(inode, epoch))
				    : derive(inode, dentry, epoch);

		if (epoch == SETTING(epoch))
			return found;
	}
	return LABEL_UNKNOWN;
}

/* Returns the label, perhaps with FOUND_PROCESS, and caches it where that is safe. */
static __always_inline u64 object_label(u64 inode, u64 dentry)
{
	u32 epoch = SETTING(epoch);
	u64 own;
	u32 label;

	if (cache_get(inode, epoch, &label))
		return label;
	if (magic_of(READ(inode, inode, i_sb)) == PROC_SUPER_MAGIC) {
		u64 task = task_shown_by(inode);

		if (task > 1) /* not cached: an exec changes it */
			return (subject_of(task) & LABEL_MASK) | FOUND_PROCESS;
		if (task)
			return SETTING(kernel);
	}
	own = own_label_uncached(inode, dentry);
	label = with_guard(guard_of_inode(inode), with_built_in(inode, own));
	if (!(label & FLAG_UNSURE) && !(own & FOUND_FLEETING) && epoch == SETTING(epoch))
		cache_put(inode, epoch, label);
	return label;
}

/* The label before guards and built-in labels: the one that records hold and entries inherit. */
static __always_inline u32 own_label(u64 inode, u64 dentry)
{
	u32 label;

	if (cache_get(inode, SETTING(epoch), &label) && !(label & FLAG_FIXED))
		return label;
	return own_label_uncached(inode, dentry);
}
