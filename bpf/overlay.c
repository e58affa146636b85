// SPDX-License-Identifier: GPL-2.0
/* Carries a label from a file on an overlay to the file that overlayfs creates for it. */
#include "check.h"

static __always_inline int label_next_layer_file(u32 label)
{
	struct note note = { .label = label };

	return note_set(bpf_get_current_task(), NOTE_OVERLAY_FILE, &note) ? 0 : failure(-ENOMEM);
}

/* Without the module's layout the copy could not be given its label. */
HOOK(inode_copy_up, struct dentry *source, void *new_cred)
{
	if (!shared.layout.overlay_known)
		return labels_differ() ? failure(-EAGAIN) : 0;
	return label_next_layer_file(own_label_uncached(address(source->d_inode), 0));
}

HOOK(dentry_create_files_as, struct dentry *dentry, int mode, struct qstr *name,
     const struct cred *old, struct cred *new)
{
	u32 directory;

	if (!shared.layout.overlay_known)
		return 0;
	directory = own_label(address(dentry->d_parent->d_inode), 0);
	return note_overlay_cred(address(new))
		       ?: label_next_layer_file(created(current_subject(), directory,
							(mode & S_IFMT) == S_IFDIR));
}

VOID_HOOK(cred_free, struct cred *cred)
{
	if (SETTING(overlays))
		note_drop(address(cred), NOTE_OVERLAY_CRED);
}
