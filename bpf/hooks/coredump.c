// SPDX-License-Identifier: GPL-2.0
/*
 * A core dump to a file is checked like any creation, and one to a socket like any connection. One
 * to a pipe passes no hook, so the helper that receives a classified process's memory is started at
 * that process's label.
 *
 * Two tracing programs carry the label over. They cannot refuse, and the kernel may skip them, so
 * they give every dump's helper an entry in "tasks", and a helper without one may not exec.
 */
#include "net/socket.h"

#define PF_SIGNALED 0x400 /* set just before the dump */
#define RLIMIT_CORE 4
#define HELPER_CORE_LIMIT 1 /* how the kernel marks a dump's helper */

/* In the task that asks for a helper. */
BEFORE(call_usermodehelper_exec, void *information)
{
	u32 subject = current_subject();
	union note note = {};
	u64 request = address(information);

	note.helper.label = subject & CLASS_MASK ? subject & LABEL_MASK : SETTING(system);
	note_drop(request, NOTE_HELPER);
	if (READ(task_struct, bpf_get_current_task(), flags) & PF_SIGNALED)
		note_set(request, NOTE_HELPER, &note);
}

/* In the helper, before it makes the pipe and calls exec. */
BEFORE(call_usermodehelper_exec_async, void *information)
{
	u64 request = address(information);
	union note *note = note_get(request, NOTE_HELPER);
	u64 task = bpf_get_current_task();
	struct task_labels labels = {};

	if (!note)
		return;
	labels.subject = note->helper.label;
	note_drop(request, NOTE_HELPER);
	bpf_map_update_elem(&tasks, &task, &labels, BPF_ANY);
	cache_drop(task);
}

HOOK(bprm_check_security, struct linux_binprm *bprm)
{
	u64 task = bpf_get_current_task();
	u64 limits;

	/* Only a task that the kernel started has no memory of its own. */
	if (!labels_differ() || READ(task_struct, task, mm) || labels_of(task))
		return 0;
	limits = READ(task_struct, task, signal) + OFFSET(signal_struct, rlim);
	if (peek(limits + RLIMIT_CORE * sizeof(struct rlimit), 8) != HELPER_CORE_LIMIT)
		return 0;
	return deny_silently(-EPERM, SILENT_FAILURE);
}

/*
 * The kernel connects in the dying task's name. That task's priv_sock was for what it chose to say,
 * and must not send all its memory to a listener of another class.
 */
COMMON int decide_dump(u64 listener)
{
	u32 subject = current_subject();
	u32 object = socket_label(
		READ(file, READ(socket, READ(sock, listener, sk_socket), file), f_inode));
	u32 rule = unless_equal(subject, object);

	return rule && subject & PRIV_SOCK ? deny_socket(OBJECT_SOCKET, object, ACCESS_WRITE, rule)
					   : 0;
}

SECOND_HOOK(unix_stream_connect, struct sock *sock, struct sock *listener, struct sock *accepted)
{
	if (!(READ(task_struct, bpf_get_current_task(), flags) & PF_SIGNALED) ||
	    class_of_sock(listener) & PRIV_SOCK)
		return 0;
	return decide_dump(address(listener));
}
