// SPDX-License-Identifier: GPL-2.0
/* Carries a label from a file on an overlay to the file that overlayfs creates for it. */
#include "check/file.h"
#include "label/raise.h"
#include "overlay/upper_dir.h"

static __always_inline int label_next_layer_file(u32 label, enum layer_file what)
{
	union note note = {};

	note.overlay_file.label = label;
	note.overlay_file.what = what;
	return note_set(bpf_get_current_task(), NOTE_OVERLAY_FILE, &note) ? 0 : failure(-ENOMEM);
}

/* Whether the copy may also get a name in the overlay's index. */
static __always_inline bool may_be_indexed(u64 inode)
{
	u64 exports = READ(super_block, READ(inode, inode, i_sb), s_export_op);

	return READ(export_operations, exports, fh_to_dentry) ||
	       is_hard_linked(READ(dentry, overlay_lower(inode), d_inode));
}

COMMON int prepare_copy(u64 dentry, u64 dir)
{
	u64 inode = READ(dentry, dentry, d_inode);
	u32 label = own_label_uncached(inode, 0) | pending_gain(dentry_of(inode));
	u64 upper = overlay_upper(dir);
	int error = check_upper_layer(dentry, label);
	u32 below = 0;

	if (error)
		return error;
	if (upper && !may_be_indexed(inode))
		below = own_label(READ(dentry, upper, d_inode), upper);
	if (below & FLAG_UNSURE)
		below = 0;
	return label_next_layer_file(label, unless_dominates(below, label) ? LAYER_COPY_ABOVE
									   : LAYER_COPY);
}

/* Without the module's layout the copy could not be given its label. */
HOOK(inode_copy_up, struct dentry *source, void *new_cred)
{
	u64 dir = READ(dentry, FOLLOW(dentry, source, d_parent), d_inode);
	/* The verifier will not load a pointer to a pointer. */
	u64 swapped = peek(peek(address(ctx) + 8, 8), 8);
	int error;

	if (!shared.layout.overlay_known)
		return labels_differ() ? failure(-EAGAIN) : 0;
	/* SELinux and Smack have the copy made under credentials of their own. */
	error = swapped ? note_overlay_cred(swapped) : 0;
	return error ?: prepare_directory(dir) ?: prepare_copy(address(source), dir);
}

/* A copy is given its owner before its name, and that is the last chance to refuse it. */
__noinline int finish_copy(u64 dentry)
{
	union note *note = note_get(bpf_get_current_task(), NOTE_OVERLAY_FILE);
	u64 inode = READ(dentry, dentry, d_inode);
	struct store_request request = {};
	u32 kind = identify(inode, &request.key);
	u64 position;
	int error;

	if (!note || note->overlay_file.what == LAYER_NEW ||
	    !is_noted_name(&note->overlay_file.name, dentry))
		return 0;
	wait_for_upper_half();
	error = check_upper_half();
	/* The hook that made its record had no way to say that it could not. */
	if (!error && note->overlay_file.label && (kind == FS_DURABLE || kind == FS_MEMORY))
		error = record_add(&request.key, note->overlay_file.label, ROOM_IF_ANY);
	cache_drop(inode);
	if (!error && kind == FS_DURABLE && note->overlay_file.what == LAYER_COPY_ABOVE) {
		position = request_storing(&request, inode);
		if (!position || !wait_until_stored(position))
			error = refuse_unstored();
	}
	if (!error)
		note->overlay_file.what = LAYER_NEW;
	return error;
}

SLEEPING_HOOK(inode_setattr, current, void *idmap, struct dentry *dentry, struct iattr *attr)
{
	return is_overlay_acting() ? finish_copy(address(dentry)) : 0;
}

SLEEPING_HOOK(inode_setattr, old, struct dentry *dentry, struct iattr *attr)
{
	return is_overlay_acting() ? finish_copy(address(dentry)) : 0;
}

SLEEPING_HOOK(inode_rename, current, struct inode *old_dir, struct dentry *old,
	      struct inode *new_dir, struct dentry *new)
{
	wait_for_upper_half();
	return check_upper_half();
}

/*
 * Overlayfs prepares credentials for each creation, just before the next hook. So does a security
 * module for a copy-up, which inode_copy_up does not see if that module comes after this one.
 */
SLEEPING_HOOK(cred_prepare, current, struct cred *new, const struct cred *old, u32 flags)
{
	if (!is_overlay_acting())
		return 0;
	wait_for_upper_half();
	return note_overlay_cred(address(new));
}

COMMON int prepare_new_file(u64 dentry, u64 cred, u32 is_directory)
{
	u32 directory = own_label(READ(dentry, READ(dentry, dentry, d_parent), d_inode), 0);
	u32 label = created(current_subject(), directory, is_directory);
	int error;

	/* What an engine adds to a container is the container's. */
	if (!(label & CLASS_MASK))
		label |= container_of_overlay(READ(dentry, dentry, d_sb)) & CLASS_MASK;
	error = check_upper_half() ?: check_upper_layer(dentry, label);
	return error ?: note_overlay_cred(cred) ?: label_next_layer_file(label, LAYER_NEW);
}

HOOK(dentry_create_files_as, struct dentry *dentry, int mode, struct qstr *name,
     const struct cred *old, struct cred *new)
{
	if (!shared.layout.overlay_known)
		return 0;
	return prepare_new_file(address(dentry), address(new), (mode & S_IFMT) == S_IFDIR);
}

VOID_HOOK(cred_free, struct cred *cred)
{
	if (SETTING(overlays))
		note_drop(address(cred), NOTE_OVERLAY_CRED);
}
