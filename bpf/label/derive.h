/* SPDX-License-Identifier: GPL-2.0 */
/* An inode's own label: its record, or else what it takes from the nearest ancestor with one. */
#pragma once
#include "label/cache.h"
#include "label/per_mount.h"

/* A name of the inode that leads to a directory, if it has one in memory. */
__noinline u64 dentry_of(u64 inode)
{
	u64 node = READ(inode, inode, i_dentry.first);
	u64 best = 0;

	for (int i = 0; i < MAX_NAMES_TRIED && node; i++) {
		u64 dentry = dentry_of_alias(node);
		bool has_parent = READ(dentry, dentry, d_parent) != dentry;

		node = peek(node, 8);
		if (has_parent && (!node || READ(dentry, dentry, d_hash.pprev)))
			return dentry;
		if (has_parent || !best)
			best = dentry;
	}
	return best;
}

/* Whether the inode has a name that is not this one, as when it was made with O_TMPFILE and linked. */
static __always_inline bool is_named_elsewhere(u64 dentry)
{
	return !READ(dentry, dentry, d_hash.pprev) &&
	       READ(inode, READ(dentry, dentry, d_inode), i_nlink);
}

/* The most that anything on the filesystem can be labelled. */
static __always_inline u32 ceiling_of(const struct fs_id *id)
{
	struct filesystem *fs = steady_lookup(&filesystems, id);

	return fs && fs->ceiling ? fs->ceiling | FLAG_UNSURE : 0;
}

struct ascent {
	struct object_key key;
	u64 dentry;
	u64 since;
	u32 epoch;
	u32 label;
};

/*
 * Looks at one dentry and moves to its parent. The parent is read first: a rename adds its record
 * before it moves the dentry, so whoever sees the new parent also sees the record.
 */
static long ascend(u32 depth, struct ascent *up)
{
	u64 dentry = up->dentry;
	u64 inode = READ(dentry, dentry, d_inode);
	u64 found;
	u32 label;

	if (!inode)
		return 1;
	if (cache_get(inode, up->epoch, &label) && !(label & FLAG_FIXED)) {
		up->label = label;
		return 1;
	}
	up->dentry = READ(dentry, dentry, d_parent);
	identify(inode, &up->key);
	found = record_get(&up->key);
	if (found)
		up->label = found;
	else if (is_durable(&up->key) && is_snapshot_since(inode, &up->key, up->since))
		up->label = ceiling_of(&up->key.fs);
	else if (up->dentry != dentry)
		return 0;
	else if (dentry == READ(super_block, READ(inode, inode, i_sb), s_root))
		up->label = 0;
	else /* opened by handle, so its directory is not known */
		up->label = ceiling_of(&up->key.fs);
	return 1;
}

static __always_inline u32 anonymous_default(u64 inode)
{
	u64 sb = READ(inode, inode, i_sb);

	/* Every label keeps its POSIX queues in the one directory. */
	if (magic_of(sb) == MQUEUE_MAGIC && type_of(inode) == S_IFDIR)
		return CLASS_TOP | FLAG_CCNR;
	return 0;
}

/*
 * Any program may ask SELinux or AppArmor a question, by writing it to a file and reading the
 * answer from the same descriptor. Nothing passes from one open to another.
 */
static __always_inline bool is_policy_query(u64 inode)
{
	u32 magic = magic_of(READ(inode, inode, i_sb));

	if (magic == SECURITYFS_MAGIC)
		return peek(READ(dentry, dentry_of(inode), d_name.name), 8) ==
		       *(const u64 *)".access";
	return magic == SELINUX_MAGIC && READ(inode, inode, i_mode) == (S_IFREG | 0666);
}

/*
 * Returns the label, with FOUND_RECORD if the inode has a record itself. The dentry may be 0.
 * A relabel that overtakes this can mix old and new records: the caller checks the epoch.
 */
__noinline u64 derive(u64 inode, u64 dentry, u32 epoch)
{
	union { /* to save stack */
		struct ascent ascent;
		struct source_search sources;
	} search = { .ascent = { .epoch = epoch, .label = LABEL_UNKNOWN } };
	struct ascent *up = &search.ascent;
	struct filesystem *fs = 0;
	u64 found;
	u32 label;

	switch (identify(inode, &up->key)) {
	case FS_DURABLE:
		fs = steady_lookup(&filesystems, &up->key.fs);
		if (!fs)
			return 0;
		up->since = fs->since;
		break;
	case FS_MEMORY:
		break;
	case FS_ANONYMOUS:
		return record_get(&up->key) ?: anonymous_default(inode);
	case FS_ONE_LABEL:
		return label_of_filesystem(READ(inode, inode, i_sb), &search.sources);
	case FS_UNREADABLE: /* overlayfs checks its layers itself, with the same subject */
		return ceiling_of(&up->key.fs);
	case FS_CLONE:
		return ceiling_of(&up->key.fs);
	case FS_CLOSED:
		return LABEL_CLOSED;
	case FS_PROC:
		return SETTING(kernel);
	case FS_KERNEL:
		return is_policy_query(inode) ? FLAG_EHOLE | FLAG_FIXED : SETTING(kernel);
	case FS_SHARED:
		return FLAG_EHOLE;
	default: /* an overlay, for which there is derive_overlay() */
		return 0;
	}

	/* Before 6.6, a file that overlayfs opens in a layer has the overlay's path. */
	if (READ(dentry, dentry, d_inode) != inode || READ(dentry, dentry, d_parent) == dentry ||
	    is_named_elsewhere(dentry))
		dentry = dentry_of(inode);
	up->dentry = READ(dentry, dentry, d_parent);
	found = record_get(&up->key);
	if (found)
		return found;
	if (fs && is_snapshot_since(inode, &up->key, up->since))
		return ceiling_of(&up->key.fs);
	if (!dentry || up->dentry == dentry) {
		if (dentry && dentry == READ(super_block, READ(inode, inode, i_sb), s_root))
			return 0;
		/* In memory, only an unlinked file can lose its name, and it kept a record. */
		return ceiling_of(&up->key.fs);
	}
	bpf_loop(MAX_DEPTH, ascend, up, 0);
	label = inherited(up->label, type_of(inode) == S_IFDIR);
	/*
	 * A labelled file with several names is given a record. One without has lost it in a crash, or
	 * risen with a directory, and may be lower by its other name.
	 */
	if (label && is_hard_linked(inode))
		return label | FLAG_UNSURE;
	/* Its real name is not in memory, and whoever looks that up must not find this cached. */
	return is_named_elsewhere(dentry) ? label | FOUND_FLEETING : label;
}
