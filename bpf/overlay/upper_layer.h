/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An upper layer on a filesystem that has one label for everything cannot hold a record. Nothing
 * may go there that would be lower for it.
 */
#pragma once
#include "audit/report.h"
#include "label/object.h"

__noinline int holds_records(u64 inode)
{
	struct object_key key = {};
	u32 kind = identify(inode, &key);

	return kind == FS_DURABLE || kind == FS_MEMORY;
}

/* The dentry is the overlay's, and the layer's label is the one that it would end up with. */
COMMON int refuse_if_lowered(u64 dentry, u32 label, u32 layer)
{
	struct event_facts facts = { .dentry = dentry, .access = ACCESS_WRITE };

	if (layer & FLAG_UNSURE)
		layer = 0;
	facts.object = layer;
	facts.rule = unless_dominates(layer, label);
	if (!facts.rule && label & ~layer & (INTEGRITY_MASK | FLAG_SSI)) {
		facts.object = label;
		facts.rule = RULE_INTEGRITY;
	}
	if (!facts.rule)
		return 0;
	facts.subject = current_subject();
	facts.mount = mount_showing(dentry);
	return deny(&facts, -EACCES);
}

/* Overlayfs is about to make a file with the label in its upper layer. */
static __always_inline int check_upper_layer(u64 dentry, u32 label)
{
	u64 root = READ(super_block, READ(dentry, dentry, d_sb), s_root);
	u64 top = overlay_upper(READ(dentry, root, d_inode));
	u64 inode = READ(dentry, top, d_inode);

	if (!(label & (LABEL_MASK | FLAG_SSI)) || holds_records(inode))
		return 0;
	return refuse_if_lowered(dentry, label, own_label(inode, top));
}
