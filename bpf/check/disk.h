/* SPDX-License-Identifier: GPL-2.0 */
/* Who may change what a disk carries: see label/mark.h. */
#pragma once
#include "check/kernel.h"

#define ATTR_MODE 0x1
#define EOPNOTSUPP 95

/*
 * In permissive mode too, or a copy would carry a label that it does not have. Given this errno, cp,
 * mv and overlayfs go on without the attribute.
 */
static __always_inline int check_attribute_name(const char *name)
{
	return is_label_attribute(address(name)) && !is_agent(current_subject()) ? -EOPNOTSUPP : 0;
}

static __always_inline bool read_disk_id(u64 sb, struct fs_id *id)
{
	return kind_of_filesystem(sb) == FS_DURABLE && read_uuid(sb, id);
}

static __always_inline void ask_to_look_at_disks(void)
{
	struct store_request request = { .reasons = REQUEST_LOOK };

	/* A user can ask for this at any rate, so half the ring is left to those who wait. */
	if (SETTING(carrying) &&
	    bpf_ringbuf_query(&awaited, BPF_RB_AVAIL_DATA) <= STORE_RING_SIZE / 2)
		bpf_ringbuf_output(&awaited, &request, sizeof(request), 0);
}

/*
 * rsync -a and tmpfiles set the mode of a top directory whole, and must go on working. So the agent
 * puts back a mark that the trusted remove, and a disk that is given one stays open.
 */
COMMON int decide_mark(u64 dentry, u32 mode)
{
	static const struct filesystem unlabelled = { .since = ~0ull };
	u64 sb = READ(dentry, dentry, d_sb);
	struct filesystem *fs;
	struct fs_id id;

	if (!read_disk_id(sb, &id) || is_marked(sb) == !!(mode & DISK_MARK) ||
	    is_agent(current_subject()))
		return 0;
	fs = steady_lookup(&filesystems, &id);
	if (!fs && mode & DISK_MARK)
		return bpf_map_update_elem(&filesystems, &id, &unlabelled, BPF_NOEXIST)
			       ? failure(-ENOSPC)
			       : 0;
	if (mode & DISK_MARK || (fs && !fs->ceiling && fs->since == unlabelled.since))
		return 0;
	ask_to_look_at_disks();
	return check_kernel_through(dentry, 0);
}

static __always_inline int check_mark(const struct dentry *dentry, const struct iattr *attr)
{
	if (!(attr->ia_valid & ATTR_MODE) ||
	    READ(super_block, FOLLOW(dentry, dentry, d_sb), s_root) != address(dentry))
		return 0;
	return decide_mark(address(dentry), attr->ia_mode);
}
