/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What root at 0:High:0 may do to an object that it cannot read, because the host would not run
 * otherwise. Neither case gives it any contents, and it could read the disk itself.
 */
#pragma once
#include "label/layers.h"
#include "label/rule.h"
#include "label/subject.h"

/* FMODE_NONOTIFY. Where fanotify passes it as a flag of the open, it has been either bit. */
#define NONOTIFY_MODE (1 << 25)
#define NONOTIFY_FLAGS (1 << 25 | 1 << 26)

static __always_inline bool is_administrator(void)
{
	u64 cred = READ(task_struct, bpf_get_current_task(), real_cred);

	return is_trusted(current_subject()) && has_capability(cred, CAP_SYS_ADMIN);
}

/* mount, umount and systemd stat the top of a mount to learn its id. An overlay asks its layer. */
__noinline int may_stat_as_mounter(u64 dentry, u64 mount)
{
	return (dentry == READ(mount, mount, mnt.mnt_root) || is_overlay_acting()) &&
	       is_administrator();
}

/*
 * fanotify opens each file for the scanner, and takes a failure for the scanner's refusal. Every
 * use of the descriptor is checked as usual. Some kernels do not mark the file that overlayfs then
 * opens in its layer, but the overlay's own has been judged by then.
 */
__noinline int may_open_as_scanner(u64 file)
{
	u32 type = type_of(READ(file, file, f_inode));

	return (READ(file, file, f_flags) & NONOTIFY_FLAGS ||
		READ(file, file, f_mode) & NONOTIFY_MODE ||
		(type == S_IFREG && is_overlay_acting())) &&
	       (type == S_IFREG || type == S_IFDIR) && is_administrator();
}
