// SPDX-License-Identifier: GPL-2.0
/*
 * Ways to a file's contents that do not pass file_permission. Those that do need nothing here:
 * fallocate, sendfile, splice, copy_file_range, reflinks, AIO, and io_uring, whose threads are
 * forked from the process that they work for.
 */
#include "check/file.h"

#define PROT_WRITE 0x2
#define PROT_EXEC 0x4
#define MAP_SHARED 0x1 /* also set in MAP_SHARED_VALIDATE */
#define VM_SHARED 0x8

static __always_inline bool can_write_through(const struct file *file, u64 protection,
					      bool is_shared)
{
	u32 magic;

	if (protection & PROT_WRITE && is_shared)
		return true;
	if (!(protection & PROT_WRITE) && !is_shared)
		return false;
	magic = magic_of(READ(inode, FOLLOW(file, file, f_inode), i_sb));
	/* Even a private mapping makes such a file longer. */
	if (protection & PROT_WRITE)
		return magic == HUGETLBFS_MAGIC;
	/*
	 * userfaultfd fills a file in memory through any shared mapping of a writable descriptor.
	 * A stacked filesystem may have such a file behind it, so only disks are sure to be safe.
	 */
	return file->f_mode & FMODE_WRITE && magic != EXT4_SUPER_MAGIC &&
	       magic != XFS_SUPER_MAGIC && magic != BTRFS_SUPER_MAGIC;
}

static __always_inline int check_mapping(const struct file *file, u64 protection, bool is_shared)
{
	u32 access = ACCESS_READ;

	/* Older verifiers drop the second test, and newer ones do not understand the first. */
	if (!labels_differ() || !address(file) || !file)
		return 0;
	if (protection & PROT_EXEC)
		access |= ACCESS_EXEC;
	if (can_write_through(file, protection, is_shared))
		access |= ACCESS_WRITE;
	return check_file(file, opaque(access));
}

HOOK(mmap_file, struct file *file, u64 requested, u64 protection, u64 flags)
{
	return check_mapping(file, protection, flags & MAP_SHARED);
}

HOOK(file_mprotect, struct vm_area_struct *area, u64 requested, u64 protection)
{
	return check_mapping(area->vm_file, protection, area->vm_flags & VM_SHARED);
}

/* Using it is checked too, but tee, vmsplice and splice ask no hook about a pipe. */
HOOK(file_receive, struct file *file)
{
	u32 access = file->f_mode & (FMODE_READ | FMODE_WRITE);

	if (!access || type_of(FOLLOW(file, file, f_inode)) == S_IFSOCK)
		return 0;
	return check_file(file, access);
}

/* A driver's own command, which could do anything. */
OPTIONAL_HOOK(uring_cmd, struct io_uring_cmd *command)
{
	if (!labels_differ())
		return 0;
	return decide_file(READ(io_uring_cmd, address(command), file), ACCESS_READ | ACCESS_WRITE);
}
