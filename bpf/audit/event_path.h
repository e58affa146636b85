/* SPDX-License-Identifier: GPL-2.0 */
/* Writes the path of a dentry into an event. */
#pragma once
#include "abi/event.h"
#include "base/mounts.h"
#include "label/identity.h"

#define NAME_MAX 255

struct choice {
	u64 dentry;
	u64 mount;
	u64 ancestor; /* of the dentry, on the way to the mount's root; 0 between mounts */
	u64 best;
};

/* Takes one step up from the dentry, or on to the next mount. */
static long consider_mount(u32 index, struct choice *choice)
{
	u64 nsproxy = READ(task_struct, bpf_get_current_task(), nsproxy);
	u64 at = opaque(choice->ancestor);
	bool ours;

	if (!at) {
		at = choice->dentry;
		choice->mount = opaque(next_mount(READ(dentry, at, d_sb), opaque(choice->mount)));
		if (!opaque(choice->mount))
			return 1;
	}
	choice->ancestor = opaque(0);
	ours = READ(mount, choice->mount, mnt_ns) == READ(nsproxy, nsproxy, mnt_ns);
	if (!ours && opaque(choice->best))
		return 0;
	if (at == READ(mount, choice->mount, mnt.mnt_root)) {
		choice->best = choice->mount;
		return ours;
	}
	if (READ(dentry, at, d_parent) != at)
		choice->ancestor = READ(dentry, at, d_parent);
	return 0;
}

/* Some hooks get no mount. Prefers one in the task's own namespace. */
static __always_inline u64 mount_showing(u64 dentry)
{
	struct choice choice = { .dentry = dentry, .ancestor = dentry };

	find_oldest_mount(READ(dentry, dentry, d_sb), &choice.mount, MOUNT_SEARCH_STEPS);
	if (!choice.mount)
		return 0;
	bpf_loop(MOUNT_SEARCH_STEPS, consider_mount, &choice, 0);
	return choice.best;
}

struct trail {
	struct draft *draft;
	u64 dentry; /* 0 once the top is reached */
	u64 mount;
	u64 hash; /* of the names so far, and of what they name */
	u64 end;
	u64 limit;
};

static long append_name(u32 index, struct trail *trail)
{
	u64 dentry = opaque(trail->dentry), mount = opaque(trail->mount);
	u64 end = opaque(trail->end);
	u64 parent;
	long length;

	if (!dentry)
		return 1;
	if (mount && dentry == READ(mount, mount, mnt.mnt_root)) {
		parent = READ(mount, mount, mnt_parent);
		trail->dentry = opaque(parent == mount ? 0 : READ(mount, mount, mnt_mountpoint));
		trail->mount = opaque(parent);
		return 0;
	}
	parent = READ(dentry, dentry, d_parent);
	if (parent != dentry) {
		if (end >= opaque(trail->limit) || end >= EVENT_TEXT_MAX - NAME_MAX - 1)
			return 1;
		length = bpf_probe_read_kernel_str(trail->draft->text + end, NAME_MAX + 1,
						   (void *)READ(dentry, dentry, d_name.name));
		if (length <= 0)
			return 1;
		trail->end = opaque(end + length);
		trail->hash =
			hash_step(hash_step(trail->hash, READ(dentry, dentry, d_name.hash_len)),
				  READ(dentry, dentry, d_inode));
	}
	trail->dentry = opaque(parent == dentry ? 0 : parent);
	return 0;
}

/* Returns false if the top of the path did not fit. */
static __always_inline bool append_path(struct trail *trail, u64 dentry, u64 mount)
{
	trail->dentry = opaque(dentry);
	trail->mount = opaque(mount);
	trail->limit = opaque(trail->end + EVENT_PATH_MAX);
	bpf_loop(EVENT_PATH_MAX, append_name, trail, 0);
	return !opaque(trail->dentry);
}
