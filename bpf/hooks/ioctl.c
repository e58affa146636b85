// SPDX-License-Identifier: GPL-2.0
/*
 * An ioctl pays no heed to how its file was opened, so each is sorted into a read, a write, or an
 * act on the kernel. Commands are told apart by type and number, which 32-bit callers share.
 */
#include "check/kernel.h"
#include "check/pidfd.h"

#define IOCTL(type, number) ((type) << 8 | (number))
#define IOCTL_DIRECTION(command) ((command) >> 30)
#define IOCTL_ONLY_READS 2

#define PIDFD_GET_INFO_NUMBER 11 /* with any size, and on some kernels any type */

/* Beside the enum access bits. */
#define REACHES_KERNEL 0x100
#define READS_PROCESS 0x200

/* What a filesystem offers beyond these can read around a label or shed it. */
static __always_inline u32 access_of_file_ioctl(u16 command)
{
	switch (command) {
	case IOCTL(0, 2):      /* FIGETBSZ */
	case IOCTL(0x15, 0):   /* FS_IOC_GETFSUUID */
	case IOCTL('X', 30):   /* XFS_IOC_DIOINFO */
	case IOCTL('X', 31):   /* FS_IOC_FSGETXATTR */
	case IOCTL('X', 126):  /* XFS_IOC_FSGEOMETRY */
	case IOCTL('f', 1):    /* FS_IOC_GETFLAGS */
	case IOCTL('f', 11):   /* FS_IOC_FIEMAP */
	case IOCTL('f', 21):   /* FS_IOC_GET_ENCRYPTION_POLICY */
	case IOCTL('f', 22):   /* FS_IOC_GET_ENCRYPTION_POLICY_EX */
	case IOCTL('f', 134):  /* FS_IOC_MEASURE_VERITY */
	case IOCTL('r', 0x10): /* FAT_IOCTL_GET_ATTRIBUTES */
	case IOCTL('v', 1):    /* FS_IOC_GETVERSION */
	case IOCTL(0x94, 31):  /* BTRFS_IOC_FS_INFO */
	case IOCTL(0x94, 49):  /* FS_IOC_GETFSLABEL */
	case IOCTL(0x94, 54):  /* FIDEDUPERANGE, whose targets pass file_permission */
		return ACCESS_READ;
	case IOCTL(0x94, 9):		       /* FICLONE */
	case IOCTL(0x94, 13):		       /* FICLONERANGE */
	case IOCTL('X', 40)... IOCTL('X', 43): /* reserving and freeing space */
	case IOCTL('X', 57):		       /* FS_IOC_ZERO_RANGE */
		return ACCESS_WRITE;
	case IOCTL('X', 32):   /* FS_IOC_FSSETXATTR */
	case IOCTL('f', 2):    /* FS_IOC_SETFLAGS */
	case IOCTL('f', 19):   /* FS_IOC_SET_ENCRYPTION_POLICY */
	case IOCTL('f', 133):  /* FS_IOC_ENABLE_VERITY */
	case IOCTL('r', 0x11): /* FAT_IOCTL_SET_ATTRIBUTES */
		return ACCESS_WRITE | ACCESS_META;
	}
	/* Programs try these to learn whether a file is a terminal, a disk or a tape. */
	if (command >> 8 == 'T' || command >> 8 == 0x12 || command >> 8 == 'm')
		return ACCESS_READ;
	return ACCESS_READ | REACHES_KERNEL;
}

static __always_inline u32 access_of_device_ioctl(u32 command)
{
	switch (command) {
	case IOCTL('T', 0x01): /* TCGETS */
	case IOCTL('T', 0x0f): /* TIOCGPGRP */
	case IOCTL('T', 0x11): /* TIOCOUTQ */
	case IOCTL('T', 0x13): /* TIOCGWINSZ */
	case IOCTL('T', 0x1b): /* FIONREAD */
	case IOCTL('T', 0x29): /* TIOCGSID */
		return ACCESS_READ;
	/* These type into a terminal that another label may read next, or divert the console. */
	case IOCTL('T', 0x12): /* TIOCSTI */
	case IOCTL('T', 0x1c): /* TIOCLINUX */
	case IOCTL('T', 0x1d): /* TIOCCONS */
		return ACCESS_WRITE | REACHES_KERNEL;
	}
	return IOCTL_DIRECTION(command) == IOCTL_ONLY_READS ? ACCESS_READ
							    : ACCESS_READ | ACCESS_WRITE;
}

__noinline u32 access_of_ioctl(u64 inode, u32 command)
{
	u32 type = type_of(inode);

	switch (command) {
	case IOCTL('T', 0x21):			   /* FIONBIO */
	case IOCTL('T', 0x50)... IOCTL('T', 0x52): /* FIONCLEX, FIOCLEX, FIOASYNC */
		return 0;
	}
	if (magic_of(READ(inode, inode, i_sb)) == PID_FS_MAGIC) /* the others ask ptrace's hook */
		return (command & 0xff) == PIDFD_GET_INFO_NUMBER ? READS_PROCESS : 0;
	if (type == S_IFSOCK) /* what changes the network also needs CAP_NET_ADMIN */
		return ACCESS_READ;
	if (type != S_IFREG && type != S_IFDIR)
		return access_of_device_ioctl(command);
	if (kind_of_filesystem(READ(inode, inode, i_sb)) == FS_SHARED)
		return 0;
	return access_of_file_ioctl(command);
}

COMMON int decide_ioctl(u64 file, u32 command)
{
	u64 inode = READ(file, file, f_inode);
	u32 access = access_of_ioctl(inode, command);
	int error = 0;

	if (access == READS_PROCESS)
		return decide_pidfd_info(inode);
	if (access & REACHES_KERNEL)
		error = check_kernel_through(READ(file, file, f_path.dentry), mount_of_file(file));
	if (error || !access || plainly_allowed(inode, access))
		return error;
	return decide_file(file, access & ~REACHES_KERNEL);
}

HOOK(file_ioctl, struct file *file, u32 command, u64 argument)
{
	return labels_differ() ? decide_ioctl(address(file), command) : 0;
}

/* A kernel without it sends 32-bit callers to file_ioctl. */
OPTIONAL_HOOK(file_ioctl_compat, struct file *file, u32 command, u64 argument)
{
	return labels_differ() ? decide_ioctl(address(file), command) : 0;
}

/* A kernel without it keeps no exit code for a pidfd to tell. */
OPTIONAL_BEFORE(pidfs_exit, struct task_struct *task)
{
	remember_exit(address(task));
}
