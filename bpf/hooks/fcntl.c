// SPDX-License-Identifier: GPL-2.0
/* The fcntl commands that change the file and not just the descriptor. Locks have their own hook. */
#include "check/file.h"
#include "label/query.h"

#define F_SETPIPE_SZ 1031
#define F_ADD_SEALS 1033
#define F_SET_RW_HINT 1036

HOOK(file_fcntl, struct file *file, u32 command, u64 argument)
{
	/* The agent's fcntl(fd, F_GETFD, CALL_MAGIC << 32 | slot) works on O_PATH descriptors. */
	if (command == F_GETFD && argument >> 32 == CALL_MAGIC && is_agent(current_subject()))
		return answer(argument, address(file));
	if (command != F_SETPIPE_SZ && command != F_ADD_SEALS && command != F_SET_RW_HINT)
		return 0;
	return check_file(file, ACCESS_WRITE);
}
