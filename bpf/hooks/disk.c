// SPDX-License-Identifier: GPL-2.0
/* The coming and going of disks that carry labels. Who may mount one is decided in mount.c. */
#include "check/disk.h"
#include "overlay/store_wait.h"

/* A closed disk may be the first thing on this host that anyone can be denied. */
SLEEPING_HOOK(sb_kern_mount, current, const struct super_block *sb)
{
	struct fs_id id;

	if (!read_disk_id(address(sb), &id))
		return 0;
	if (!steady_lookup(&filesystems, &id)) {
		if (!is_marked(address(sb)))
			return 0;
		__sync_fetch_and_or(&shared.settings.labels_differ, DIFFER_LABELS);
	}
	ask_to_look_at_disks();
	return 0;
}

/* Gives the agent time to write the last labels to the disk, and to let go of it. */
SLEEPING_HOOK(sb_umount, current, struct vfsmount *mount, int flags)
{
	struct store_request request = { .reasons = REQUEST_UNMOUNT };
	u64 sb = READ(dentry, FOLLOW(vfsmount, mount, mnt_root), d_sb);
	u64 position;

	if (!SETTING(carrying) || !read_disk_id(sb, &request.key.fs) ||
	    uid_of(bpf_get_current_task()) || !is_trusted(current_subject()))
		return 0;
	if (SETTING(carrying) != CARRYING_BUSY && !is_marked(sb) &&
	    !steady_lookup(&filesystems, &request.key.fs))
		return 0;
	position = request_storing(&request, 0);
	if (position)
		wait_until_stored(position);
	return 0;
}
