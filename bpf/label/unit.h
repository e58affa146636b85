/* SPDX-License-Identifier: GPL-2.0 */
/* The label that a command of a systemd unit gets from the cgroup in which it is executed. */
#pragma once
#include "label/service.h"

/* The service manager forks into a unit's cgroup, and there runs this to set the process up. */
static __always_inline bool is_executor(u64 file)
{
	u64 name = READ(dentry, READ(file, file, f_path.dentry), d_name.name);

	return peek(name, 8) == *(const u64 *)"systemd-" &&
	       peek(name + 8, 8) == *(const u64 *)"executor" && !peek(name + 16, 1);
}

/*
 * Takes a new cgroup for a service's, by its name, where commands can run before the agent hears of
 * it: in a unit with a condition of its own, or in one that stays active with no process and so
 * loses its cgroup. Returns 0 or a negative errno.
 */
static __always_inline int adopt_cgroup(u64 cgroup)
{
	struct unit_key key = { .slice = cgroup_id(cgroup_above(cgroup)) };
	u64 id = cgroup_id(cgroup);
	u32 *subject;

	bpf_probe_read_kernel_str(key.name, sizeof(key.name),
				  (void *)READ(kernfs_node, READ(cgroup, cgroup, kn), name));
	subject = steady_lookup(&named_units, &key);
	return subject ? bpf_map_update_elem(&services, &id, subject, BPF_NOEXIST) : 0;
}

/* Returns the subject that the current task is to run the file as, -ENOENT or another errno. */
static __always_inline s64 service_to_become(u64 file)
{
	u64 parent = READ(task_struct, bpf_get_current_task(), real_parent);
	u32 *service = current_service();

	if (!service && READ(task_struct, parent, tgid) == 1) {
		int error = adopt_cgroup(current_cgroup())
				    ?: adopt_cgroup(cgroup_above(current_cgroup()));

		if (error && error != -EEXIST)
			return -ENOSPC;
		service = current_service();
	}
	/* The system subject there exempts a run that began before the unit had a label. */
	if (!service || *service & PRIV_SYSTEM || is_executor(file))
		return -ENOENT;
	return *service;
}
