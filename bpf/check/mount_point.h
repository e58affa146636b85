/* SPDX-License-Identifier: GPL-2.0 */
/* Removing or renaming a name also removes or moves what other namespaces have mounted on it. */
#pragma once
#include "check/kernel.h"

static __always_inline int check_mount_point(const struct dentry *dentry)
{
	u32 mounted = bpf_core_enum_value_exists(enum dentry_flags, DCACHE_MOUNTED)
			      ? bpf_core_enum_value(enum dentry_flags, DCACHE_MOUNTED)
			      : DCACHE_MOUNTED;

	return dentry->d_flags & mounted ? check_kernel_through(address(dentry), 0) : 0;
}
