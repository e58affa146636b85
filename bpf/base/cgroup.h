/* SPDX-License-Identifier: GPL-2.0 */
/* The current task's cgroup. On 6.1, a program that sees packets has no helper for its id. */
#pragma once
#include "base/peek.h"

static __always_inline u64 current_cgroup(void)
{
	return READ(css_set, READ(task_struct, bpf_get_current_task(), cgroups), dfl_cgrp);
}

static __always_inline u64 cgroup_above(u64 cgroup)
{
	return CONTAINER(cgroup, READ(cgroup, cgroup, self.parent), self);
}

static __always_inline u64 cgroup_id(u64 cgroup)
{
	return READ(kernfs_node, READ(cgroup, cgroup, kn), id);
}
