// SPDX-License-Identifier: GPL-2.0
/* How a task gets its label: from its parent, or at an exec that a setmac launcher asked for. */
#include "check/file.h"
#include "label/container.h"
#include "label/owners.h"
#include "label/raise.h"
#include "label/thread.h"
#include "label/unit.h"

#define PR_GET_KEEPCAPS 7
#define LSM_UNSAFE_SHARE_OR_PTRACE 0x3

HOOK(task_alloc, struct task_struct *task, u64 clone_flags)
{
	struct task_labels *parent = labels_of(bpf_get_current_task());
	u64 child = address(task);

	cache_drop(child);
	/* The system subject needs no entry, so its forks never depend on room for one. */
	if (parent && (parent->has_next || parent->subject != SETTING(system)))
		return add_thread(child, parent, 0) ? 0 : -EAGAIN;
	/* An entry that an earlier task left at this address must not pass to the new one. */
	return remove_thread(child) ? 0 : failure(-EAGAIN);
}

VOID_HOOK(task_free, struct task_struct *task)
{
	u64 key = address(task);
	u32 pid = task->pid;

	remove_thread(key);
	drop_intent(key);
	if (engines_have(ENGINES_PLACES) && bpf_map_lookup_elem(&muted, &pid))
		bpf_map_delete_elem(&muted, &pid);
	if (SETTING(overlays)) {
		note_drop(key, NOTE_OVERLAY_FILE);
		drop_pending_gains(key);
		note_drop(key, NOTE_WAITING);
	}
}

static __always_inline struct task_labels *own_labels(u32 claim)
{
	return ensure_own_entry(claim) ? labels_of(bpf_get_current_task()) : 0;
}

static __always_inline enum rule launch_rule(u32 launcher, u32 next)
{
	if (!(launcher & PRIV_SETMAC))
		return RULE_PRIVILEGE;
	if (integrity_dominates(launcher, SETTING(kernel)))
		return RULE_ALLOWED;
	return unless_integrity(launcher, next)
		       ?: (next & ~launcher & PRIV_ALL ? RULE_PRIVILEGE : RULE_ALLOWED);
}

/* Privileges hold in permissive mode too: a label once given is not taken back. */
static __always_inline int refuse_launch(u32 next, enum rule rule)
{
	struct event_facts facts = {
		.kind = OBJECT_LABEL,
		.subject = current_subject(),
		.object = next,
		.access = ACCESS_EXEC,
		.rule = rule,
	};

	send_event(&facts);
	return -EPERM;
}

static __always_inline int label_next_exec(u64 next)
{
	enum rule rule = launch_rule(current_effective_subject(), next);
	struct task_labels *labels;

	if (next & ~(u64)(CLASS_MASK | SETTING(kernel) | PRIV_ALL) ||
	    (next & CLASS_MASK) >= SETTING(classes))
		return -EINVAL;
	if (rule)
		return refuse_launch(next, rule);
	labels = own_labels(0);
	if (!labels)
		return -EAGAIN;
	if (!is_trusted(next))
		__sync_fetch_and_or(&shared.settings.labels_differ, DIFFER_LABELS);
	labels->next = next;
	labels->has_next = true;
	cache_drop(bpf_get_current_task());
	return -CALL_DONE;
}

/* Needs setmac, or a process forked on the way to a login could stay at the system's label. */
static __always_inline int cancel_next_exec(void)
{
	struct task_labels *labels = labels_of(bpf_get_current_task());

	if (!labels || !labels->has_next)
		return -CALL_DONE;
	if (!(current_effective_subject() & PRIV_SETMAC))
		return refuse_launch(labels->next, RULE_PRIVILEGE);
	labels->has_next = false;
	return -CALL_DONE;
}

/* The agent restores files for others, and each must have its label from its first instant. */
static __always_inline int create_as(u32 word)
{
	struct task_labels *labels = labels_of(bpf_get_current_task());

	if (!labels || !is_agent(labels->subject))
		return -EPERM;
	labels->next = word;
	return -CALL_DONE;
}

/* The nonce shows that the caller can write the maps, and so could give itself any label. */
static __always_inline int become_agent(u64 nonce)
{
	struct task_labels *labels;

	if (!nonce || nonce != SETTING(agent_nonce))
		return -EPERM;
	labels = own_labels(CLAIM_GRANTED);
	/* Go ends a process whose threads get different answers, so the agent looks at the count. */
	if (!labels) {
		COUNT(agent_misses, 1);
		return 0;
	}
	labels->subject = SETTING(kernel) | PRIV_EXEMPT;
	cache_drop(bpf_get_current_task());
	return 0;
}

HOOK(task_prctl, int option, u64 call, u64 value, u64 unused4, u64 unused5)
{
	/* Go repeats a system call on all threads only if it succeeds, so this rides on a real one. */
	if (option == PR_GET_KEEPCAPS && call == CALL_MAGIC)
		return become_agent(value);
	if (option != CALL_MAGIC)
		return 0;
	switch (call) {
	case CALL_PING:
		return -CALL_DONE;
	case CALL_LABEL_NEXT_EXEC:
		return label_next_exec(value);
	case CALL_CANCEL_NEXT_EXEC:
		return cancel_next_exec();
	case CALL_CREATE_AS:
		return create_as(value);
	case CALL_FLUSH_EVENTS:
		return is_agent(current_subject()) ? flush_events() ?: -CALL_DONE : -EPERM;
	case CALL_SWEEP_OWNERS:
		return is_agent(current_subject()) ? sweep_owners() ?: -CALL_DONE : -EPERM;
	}
	return -EINVAL;
}

/* Gives the task the label of the container or the service whose cgroup it is in. */
static __always_inline int label_by_cgroup(u64 file)
{
	u32 subject = current_subject();
	s64 next = container_to_become(subject);
	struct task_labels *labels;

	if (next >= 0 && !is_hosts(subject))
		return refuse_launch(next, RULE_PRIVILEGE);
	if (next < 0 && subject == SETTING(system))
		next = service_to_become(file);
	if (next < 0)
		return next == -ENOENT ? 0 : failure(-EAGAIN);
	labels = own_labels(0);
	if (!labels)
		return -EAGAIN;
	labels->next = next;
	labels->has_next = true;
	return 0;
}

HOOK(bprm_creds_for_exec, struct linux_binprm *bprm)
{
	int error = label_by_cgroup(FOLLOW(linux_binprm, bprm, file));
	struct task_labels *labels = labels_of(bpf_get_current_task());

	if (error || !labels || !labels->has_next)
		return error;
	/* A tracer, or a process that shares the working directory, would stay at the old label. */
	if (bprm->unsafe & LSM_UNSAFE_SHARE_OR_PTRACE)
		return refuse_launch(labels->next, RULE_PRIVILEGE);
	/* The last chance to refuse a session whose terminal would stay open to others. */
#pragma nounroll
	for (u32 fd = 0; fd < 3; fd++)
		if (reserve_stream(fd, labels->subject))
			return -EAGAIN;
	return 0;
}

/* By now the other threads are gone and the memory is new. */
VOID_HOOK(bprm_committed_creds, const struct linux_binprm *bprm)
{
	u64 task = bpf_get_current_task();
	struct task_labels *labels = labels_of(task);
	struct event_facts facts = { .type = EVENT_SESSION, .kind = OBJECT_LABEL };

	if (!labels)
		return;
	if (labels->subject & PRIV_EXEMPT) {
		labels->subject = SETTING(system);
		cache_drop(task);
	}
	if (!labels->has_next)
		return;

	facts.subject = labels->subject;
	facts.object = labels->next;
	for (u32 fd = 0; fd < 3; fd++)
		labels->streams[fd] = serial_of_stream(fd);
	labels->subject = labels->next;
	labels->has_next = false;
	cache_drop(task);
	recharge_own_thread();
	send_event(&facts);
}
