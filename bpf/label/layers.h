/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Overlayfs. A file has the label of the file in its layer. Overlayfs works on the layers in the
 * caller's task, under credentials of its own: those reads are checked like any other, while
 * those writes (copy-up, whiteouts) follow from a write that was checked on the overlay.
 */
#pragma once
#include "base/note.h"
#include "label/derive.h"
#include "label/place.h"

static __always_inline u64 overlay_upper(u64 inode)
{
	return peek(inode + shared.layout.overlay_upper, 8);
}

static __always_inline u64 overlay_lower(u64 inode)
{
	u64 lower = peek(inode + shared.layout.overlay_lower, 8);

	if (!shared.layout.overlay_stack_dentry)
		return lower;
	return peek(lower, 4) ? peek(lower + shared.layout.overlay_stack_dentry, 8) : 0;
}

/* The dentry in the topmost layer that has the file. */
static __always_inline u64 overlay_real(u64 inode)
{
	return overlay_upper(inode) ?: overlay_lower(inode);
}

static __always_inline int note_overlay_cred(u64 cred)
{
	union note note = {};

	if (note_get(cred, NOTE_OVERLAY_CRED))
		return 0;
	shared.settings.overlays = 1;
	return note_set(cred, NOTE_OVERLAY_CRED, &note) ? 0 : failure(-ENOMEM);
}

__noinline int is_overlay_acting(void)
{
	u64 task = bpf_get_current_task();
	u64 cred;

	if (!SETTING(overlays))
		return false;
	cred = READ(task_struct, task, cred);
	return cred != READ(task_struct, task, real_cred) && note_get(cred, NOTE_OVERLAY_CRED);
}

/* A lower layer can be an overlay itself. The kernel stacks them no deeper. */
static __always_inline u64 derive_in_layer(u64 dentry, u32 epoch)
{
	if (magic_of(READ(dentry, dentry, d_sb)) == OVERLAYFS_SUPER_MAGIC)
		dentry = overlay_real(READ(dentry, dentry, d_inode));
	return derive(READ(dentry, dentry, d_inode), dentry, epoch);
}

/*
 * Many kernels go on knowing a copy by the nameless dentry that it had in the work directory. The
 * overlay's own directory tells where it is.
 */
static __always_inline u64 upper_directory_of(u64 inode)
{
	return overlay_upper(READ(dentry, READ(dentry, dentry_of(inode), d_parent), d_inode));
}

/*
 * An upper copy with no record of its own is at least as high as its original. That covers the
 * overlay's root, and whatever was copied before its original was labelled. Such a file must not be
 * written, since it is lower when read in its layer. For directories, see overlay/upper_dir.h.
 */
static __always_inline u64 derive_overlay(u64 inode, u32 epoch)
{
	u64 info = READ(super_block, READ(inode, inode, i_sb), s_fs_info);
	u64 upper = overlay_upper(inode), lower = overlay_lower(inode);
	u64 top;
	u32 below;

	note_overlay_cred(peek(info + shared.layout.overlay_creator, 8));
	if (!upper && !lower)
		return LABEL_UNKNOWN;
	top = derive_in_layer(upper ?: lower, epoch);
	if (top & FOUND_FLEETING && upper && is_named_elsewhere(upper))
		top = inherited(derive_in_layer(upper_directory_of(inode), epoch), false);
	if (!upper || !lower || top & FOUND_RECORD)
		return top;
	below = derive_in_layer(lower, epoch);
	if (below & FLAG_UNSURE)
		return top;
	if (!unless_dominates(below, top)) {
		if (!same_class(below, top) && type_of(inode) != S_IFDIR)
			top |= FLAG_UNSURE;
		return below | (top & ~CLASS_MASK);
	}
	if (!unless_dominates(top, below))
		return top | (below & (INTEGRITY_MASK | FLAG_SSI));
	return LABEL_UNKNOWN;
}

/* These two are apart because one frame with both would be too large. */
__noinline int is_containers_layer(u64 inode)
{
	struct place_key key = {};

	identify(inode, &key.directory);
	return (place_at(&key) & PLACE_MASK) == PLACE_CONTAINER_ROOT;
}

__noinline u64 record_of(u64 inode)
{
	struct object_key key = {};

	identify(inode, &key);
	return record_get(&key);
}

/* The label of the overlay's upper layer, with FOUND_RECORD, if that is a container's; or 0. */
static __always_inline u64 container_of_overlay(u64 sb)
{
	u64 top = overlay_upper(READ(dentry, READ(super_block, sb, s_root), d_inode));
	u64 inode = READ(dentry, top, d_inode);

	return top && engines_have(ENGINES_PLACES) && is_containers_layer(inode) ? record_of(inode)
										 : 0;
}

/*
 * Through a container's overlay, the image's files have the label that their copies are to get. So
 * the container writes them as its own, and no label changes at a copy-up. A device is left alone,
 * because a label would open it.
 */
__noinline u64 as_seen_by_container(u64 inode, u64 found)
{
	u64 container = container_of_overlay(READ(inode, inode, i_sb));
	u32 type = type_of(inode), label = found;

	if (!container || type == S_IFCHR || label & FLAG_UNSURE)
		return found;
	if (!(found & FOUND_RECORD && overlay_upper(inode)) && !(label & FLAG_SSI))
		label &= container | ~INTEGRITY_MASK;
	if (!same_class(container, label) && !unless_dominates(container, label)) {
		label = (label & ~(CLASS_MASK | FLAG_EHOLE | FLAG_CCNR)) | (container & CLASS_MASK);
		/* It is lower when read in its layer, as in derive_overlay(). */
		if (overlay_upper(inode) && type != S_IFDIR)
			label |= FLAG_UNSURE;
	}
	return found >> 32 << 32 | label;
}
