/* SPDX-License-Identifier: GPL-2.0 */
/* The fcntl commands that change the file and not just the descriptor. Locks have their own hook. */
#pragma once
#include "check/file.h"

#define F_SETPIPE_SZ 1031
#define F_ADD_SEALS 1033
#define F_SET_RW_HINT 1036

static __always_inline int check_fcntl(const struct file *file, u32 command)
{
	if (command != F_SETPIPE_SZ && command != F_ADD_SEALS && command != F_SET_RW_HINT)
		return 0;
	return check_file(file, ACCESS_WRITE);
}
