// SPDX-License-Identifier: GPL-2.0
/*
 * A core dump to a file is checked like any creation. One to a pipe passes no hook, so the helper
 * that receives a classified process's memory is started at that process's label.
 */
#include "check.h"

#define PF_SIGNALED 0x400 /* set just before the dump */
#define SIGKILL 9

/* A tracing program cannot refuse, but a fatal signal ends both a dump and an exec. */
static __always_inline void abandon_dump(void)
{
	COUNT(failures, 1);
	bpf_send_signal(SIGKILL);
}

/* In the task that asks for a helper. */
SEC("fentry/call_usermodehelper_exec")
int on_helper_request(u64 *ctx)
{
	struct note note = { .label = current_subject() & LABEL_MASK };
	u64 request = address((void *)ctx[0]);

	if (!(note.label & CLASS_MASK) ||
	    !(READ(task_struct, bpf_get_current_task(), flags) & PF_SIGNALED))
		note_drop(request, NOTE_HELPER);
	else if (!note_set(request, NOTE_HELPER, &note))
		abandon_dump();
	return 0;
}

/* In the helper, before it makes the pipe and calls exec. */
SEC("fentry/call_usermodehelper_exec_async")
int on_helper_start(u64 *ctx)
{
	u64 request = address((void *)ctx[0]);
	struct note *note = note_get(request, NOTE_HELPER);
	u64 task = bpf_get_current_task();
	struct task_labels labels = {};

	if (!note)
		return 0;
	labels.subject = note->label;
	note_drop(request, NOTE_HELPER);
	if (bpf_map_update_elem(&tasks, &task, &labels, BPF_ANY))
		abandon_dump();
	cache_drop(task);
	return 0;
}
