/* SPDX-License-Identifier: GPL-2.0 */
/* Which container a task belongs to, and the label that it gets from that. */
#pragma once
#include "label/keeper.h"

/* A subject or an enum verdict, for the current task's cgroup or one a little above it. */
static __always_inline u32 *current_container(void)
{
	u64 cgroup = current_cgroup();

#pragma nounroll
	for (u32 step = 0; step < CONTAINER_DEPTH; step++) {
		u64 id = cgroup_id(cgroup);
		u32 *container = steady_lookup(&containers, &id);

		if (container)
			return container;
		cgroup = cgroup_above(cgroup);
	}
	return 0;
}

static __always_inline bool is_labelled(u32 container)
{
	return !(container & (CONTAINER_PLAIN | CONTAINER_REFUSED));
}

/* The id of the current task's cgroup, or of one above, whose name can hold a container's; or 0. */
__noinline u64 cgroup_of_container(void)
{
	u64 cgroup = current_cgroup();
	u8 name[CONTAINER_ID_SIZE + 1];

#pragma nounroll
	for (u32 step = 0; step < CONTAINER_DEPTH; step++) {
		u64 text = READ(kernfs_node, READ(cgroup, cgroup, kn), name);

		if (bpf_probe_read_kernel_str(name, sizeof(name), (void *)text) == sizeof(name))
			return cgroup_id(cgroup);
		cgroup = cgroup_above(cgroup);
	}
	return 0;
}

/* A runtime executes itself in the container's cgroup, but nothing of its own under that root. */
static __always_inline bool has_other_root(void)
{
	u64 root = READ(fs_struct, READ(task_struct, bpf_get_current_task(), fs), root.dentry);
	struct engine_state *settings = engine_settings();

	return settings && settings->host_root &&
	       settings->host_root != READ(dentry, root, d_inode);
}

/* Returns the subject that a trusted task is to execute a program as, or -ENOENT. */
static __always_inline s64 container_to_become(u32 subject)
{
	u32 *container = is_trusted(subject) && has_other_root() ? current_container() : 0;
	u32 next = container ? *container : CONTAINER_PLAIN;

	/* A container at 0:High:0 may start a process at another label, like any such subject. */
	return is_labelled(next) && next != subject ? (s64)next : -ENOENT;
}
