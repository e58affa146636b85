/* SPDX-License-Identifier: GPL-2.0 */
/* Finds the task that a system call names, for a hook that is given only its credentials. */
#pragma once
#include "base/peek.h"

#define XA_SLOTS 64
#define XA_DEPTH 4 /* process ids have 22 bits */
#define XA_IS_NODE(entry) (((entry) & 3) == 2)

static __always_inline u64 first_argument(void)
{
	u64 registers = address((void *)bpf_task_pt_regs(bpf_get_current_task_btf()));

	if (bpf_core_field_exists(struct pt_regs___amd64, di))
		return READ(pt_regs___amd64, registers, di);
	return READ(pt_regs___arm64, registers, orig_x0);
}

/* In the current task's namespace. Nothing is locked, so the caller must confirm the result. */
__noinline u64 task_numbered(u32 number)
{
	u64 own = READ(task_struct, bpf_get_current_task(), thread_pid);
	u64 upid = own + bpf_core_field_offset(struct pid, numbers) +
		   READ(pid, own, level) * bpf_core_type_size(struct upid);
	u64 entry = READ(pid_namespace, READ(upid, upid, ns), idr.idr_rt.xa_head);

	for (int depth = 0; depth < XA_DEPTH && XA_IS_NODE(entry); depth++) {
		u64 node = entry - 2;
		u64 slot = (number >> READ(xa_node, node, shift)) % XA_SLOTS;

		entry = peek(node + OFFSET(xa_node, slots) + 8 * slot, 8);
	}
	entry = peek(entry + OFFSET(pid, tasks), 8);
	return entry ? CONTAINER(task_struct, entry, pid_links) : 0;
}
