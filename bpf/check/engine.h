/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What a container engine may do, from the system label, to what it cannot read. It has to mount
 * any directory, and to furnish and remove a container's own. It gets no file's contents, but for
 * the two in which it looks up the container's users.
 */
#pragma once
#include "base/pid.h"
#include "check/administrator.h"
#include "label/container.h"

#define AT_FDCWD -100

#define IS_NAMED(dentry, text) is_named(dentry, text, sizeof(text) - 1)

/* For names of up to 16 bytes. */
static __always_inline bool is_named(u64 dentry, const char *text, const u32 length)
{
	u64 wanted[2] = {}, found[2] = {};

	if (READ(dentry, dentry, d_name.hash_len) >> 32 != length)
		return false;
	__builtin_memcpy(wanted, text, length);
	bpf_probe_read_kernel(found, length, (void *)READ(dentry, dentry, d_name.name));
	return found[0] == wanted[0] && found[1] == wanted[1];
}

__noinline int is_account_file(u64 dentry)
{
	return (IS_NAMED(dentry, "passwd") || IS_NAMED(dentry, "group")) &&
	       IS_NAMED(READ(dentry, dentry, d_parent), "etc");
}

/*
 * Removal has to list an upper layer, and opens each directory from the one above. A commit goes by
 * paths, and logs each name that it fails to pack. It gets the top alone, where the agent has put a
 * file that makes it fail.
 */
static __always_inline bool may_list_layer(u64 dentry)
{
	return (int)first_argument() != AT_FDCWD || is_overlay_acting() || place_of(dentry, 1);
}

/* The runtime is the part of the engine that is in the container's cgroup, building its mounts. */
static __always_inline bool engine_may_read(u64 inode, u64 dentry, u32 access, u32 place,
					    bool is_runtime)
{
	bool merged = magic_of(READ(inode, inode, i_sb)) == OVERLAYFS_SUPER_MAGIC;
	u32 type = type_of(inode);

	/* The image's own. Overlayfs asks again about the file in the layer. */
	if (merged && !overlay_upper(inode))
		return true;
	if (access & ACCESS_OPENING && (merged || is_overlay_acting()))
		return true;
	/* It takes the container's root in order to copy files out. */
	if (!is_runtime && has_other_root())
		return false;
	if (access & ACCESS_META)
		return true;
	if (type == S_IFDIR && merged)
		return is_runtime;
	if (type == S_IFDIR)
		return (place & PLACE_MASK) != PLACE_CONTAINER_ROOT || may_list_layer(dentry);
	return type == S_IFREG && (!READ(inode, inode, i_size) || is_account_file(dentry));
}

/* For a task that descends from an engine. */
__noinline int is_engines_business(u64 inode, u64 dentry, u32 object, u32 access)
{
	u32 *container = current_container();
	bool is_runtime;
	u32 place;

	/* On its way to the container's program, it enters the directory and opens that. */
	if (container && is_labelled(*container) && !decide(*container, object, access))
		return true;
	/* Past its first exec, a plain container's tasks are no part of the engine. */
	if (container && !is_labelled(*container))
		return false;
	is_runtime = opaque(cgroup_of_container());
	if (!is_runtime && !is_administrator())
		return false;
	if (access & ACCESS_LOOKUP)
		return true;
	place = place_of(dentry, MAX_DEPTH);
	if (access & ACCESS_EXEC || !is_containers(place))
		return false;
	return !(access & ACCESS_READ) || engine_may_read(inode, dentry, access, place, is_runtime);
}
