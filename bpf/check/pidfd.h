/* SPDX-License-Identifier: GPL-2.0 */
/* PIDFD_GET_INFO reads a process, as /proc/PID/status does, but asks no hook about it. */
#pragma once
#include "check/file.h"
#include "label/exits.h"

COMMON int decide_pidfd_info(u64 inode)
{
	u64 node = peek(READ(inode, inode, i_private) + OFFSET(pid, tasks), 8);
	struct event_facts facts = {
		.kind = OBJECT_PROCESS,
		.subject = current_effective_subject(),
		.access = ACCESS_READ,
	};

	if (facts.subject & (PRIV_SIG | PRIV_EXEMPT))
		return 0;
	if (node) {
		u64 task = CONTAINER(task_struct, node, pid_links);

		facts.object = subject_of(task) & LABEL_MASK;
		facts.peer = READ(task_struct, task, tgid);
	} else {
		u64 found = label_at_exit(inode);

		/* Which is what a kernel says that keeps nothing of a process. */
		if (!found)
			return deny_silently(-ESRCH, SILENT_FAILURE);
		facts.object = found;
	}
	facts.rule = decide(facts.subject, facts.object, ACCESS_READ);
	return facts.rule ? deny(&facts, -EPERM) : 0;
}
