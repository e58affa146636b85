/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The mounts of a superblock, from the oldest to the newest. The order matters: the oldest names
 * the filesystem, so that mounting it again cannot change its label. Until 6.18 the kernel lists
 * them in that order; since then it chains them the other way round.
 */
#pragma once
#include "base/peek.h"

#define WRITE_HOLD 1ull /* a flag in mnt_pprev_for_sb */

static __always_inline bool mounts_are_listed(void)
{
	return bpf_core_field_exists(struct mount___listed, mnt_instance);
}

static __always_inline u64 listed_after(u64 sb, u64 node)
{
	u64 next = peek(node, 8);

	if (!next || next == sb + OFFSET(super_block___listed, s_mounts))
		return 0;
	return CONTAINER(mount___listed, next, mnt_instance);
}

/* The oldest or the newest, whichever is at hand; 0 if there is none. */
static __always_inline u64 any_mount(u64 sb)
{
	if (mounts_are_listed())
		return listed_after(sb, sb + OFFSET(super_block___listed, s_mounts));
	return READ(super_block, sb, s_mounts);
}

static long step_to_older(u32 index, u64 *mount)
{
	u64 older = mounts_are_listed() ? 0 : READ(mount, *mount, mnt_next_for_sb);

	if (older)
		*mount = opaque(older);
	return !older;
}

/* Returns false, leaving a newer one, if there are more mounts than steps. */
static __always_inline bool find_oldest_mount(u64 sb, u64 *mount, u32 steps)
{
	*mount = opaque(any_mount(sb));
	return mounts_are_listed() || bpf_loop(steps, step_to_older, mount, 0) < steps;
}

/* Returns 0 after the newest. */
static __always_inline u64 next_mount(u64 sb, u64 mount)
{
	u64 link;

	if (mounts_are_listed())
		return listed_after(sb, mount + OFFSET(mount___listed, mnt_instance));
	link = READ(mount, mount, mnt_pprev_for_sb) & ~WRITE_HOLD;
	if (!link || link == sb + OFFSET(super_block, s_mounts))
		return 0;
	return CONTAINER(mount, link, mnt_next_for_sb);
}
