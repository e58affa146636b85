// SPDX-License-Identifier: GPL-2.0
/* What one process does to another: signals, tracing, priorities and limits. */
#include "base/pid.h"
#include "check/kernel.h"
#include "label/owners.h"

#define PTRACE_MODE_ATTACH 0x2
#define PTRACE_MODE_NOAUDIT 0x4
#define PTRACE_MODE_REALCREDS 0x10
#define LSM_PRLIMIT_WRITE 0x2

#define CONTROL (ACCESS_READ | ACCESS_WRITE)

/* The sig privilege covers everything short of control, but does not reach the agent. */
static __always_inline u32 task_rule(u32 subject, u32 target, u32 access)
{
	if (access == CONTROL)
		return control_rule(subject, target);
	if (subject & PRIV_SIG && !(is_agent(target) && access & ACCESS_WRITE))
		return RULE_ALLOWED;
	return decide(subject, target & LABEL_MASK, access);
}

COMMON int deny_task(u32 subject, u64 task, u32 access, u32 rule, u32 bystander)
{
	struct event_facts facts = {
		.kind = OBJECT_PROCESS,
		.subject = subject,
		.object = subject_of(task) & LABEL_MASK,
		.peer = READ(task_struct, task, tgid),
		.access = access,
		.rule = rule,
		.no_process = bystander,
	};

	return deny(&facts, -EPERM);
}

COMMON int decide_task(u64 task, u32 access)
{
	u32 subject = current_effective_subject();
	u32 rule = task_rule(subject, subject_of(task), access);

	return rule ? deny_task(subject, task, access, rule, false) : 0;
}

static __always_inline int check_task(u64 task, u32 access)
{
	return labels_differ() && task != bpf_get_current_task() ? decide_task(task, access) : 0;
}

/*
 * With credentials, it is a USB completion for the process that asked for it. The verifier takes
 * a hook's pointers for non-NULL and would drop the test, but not that of an address.
 */
HOOK(task_kill, struct task_struct *task, void *info, int signal, const struct cred *cred)
{
	if (address(cred) || awaits_death_of_current(address(task), signal))
		return 0;
	return check_task(address(task), ACCESS_WRITE);
}

/* Also asked for process_vm_readv and _writev, pidfd_getfd, kcmp, perf and much of /proc/PID. */
HOOK(ptrace_access_check, struct task_struct *task, u32 mode)
{
	u32 subject, target, access, rule;

	if (!labels_differ())
		return 0;
	subject = current_effective_subject();
	target = subject_of(address(task));
	/* Even where the agent's descriptors lead would show names of every level. */
	access = mode & PTRACE_MODE_ATTACH || is_agent(target) ? CONTROL : ACCESS_READ;
	/* Outside /proc, the kernel calls it a read to sample a process or change its core group. */
	if (mode & PTRACE_MODE_REALCREDS && !is_trusted(subject))
		access = CONTROL;
	rule = task_rule(subject, target, access);
	if (!rule)
		return 0;
	if (mode & PTRACE_MODE_NOAUDIT)
		return deny_silently(-EPERM, SILENT_PROBE);
	return deny_task(subject, address(task), access, rule, false);
}

/*
 * A sample holds registers and stack, and CAP_PERFMON skips the check above. An event that has a
 * parent is being inherited by a new task, which has no label yet.
 */
OPTIONAL_HOOK(perf_event_alloc, struct perf_event *event)
{
	u64 target = READ(perf_event, address(event), hw.target);

	return target && !READ(perf_event, address(event), parent) ? check_task(target, CONTROL)
								   : 0;
}

HOOK(ptrace_traceme, struct task_struct *parent)
{
	u32 tracer = subject_of(address(parent));
	u32 rule = control_rule(tracer, current_subject());

	return rule ? deny_task(tracer, bpf_get_current_task(), CONTROL, rule, false) : 0;
}

VOID_HOOK(file_set_fowner, struct file *file)
{
	u32 subject = current_effective_subject();

	if (!is_trusted(subject))
		COUNT(confined_owners, 1);
	remember_owner(address(file), subject, OWNER_OF_SIGNALS);
}

static __always_inline u64 file_of_owner(u64 owner)
{
	if (bpf_core_field_exists(struct fown_struct, file))
		return READ(fown_struct, owner, file);
	return CONTAINER(file___owner_within, owner, f_owner);
}

/* SIGIO and SIGURG are sent on behalf of whoever named the file's owner. */
HOOK(file_send_sigiotask, struct task_struct *task, struct fown_struct *owner, int signal)
{
	u32 *sender;
	u32 subject, rule;

	if (!labels_differ())
		return 0;
	sender = owner_of(file_of_owner(address(owner)));
	/* Either named before the programs were loaded, or forgotten since. */
	if (!sender)
		return shared.counters.confined_owners ? deny_silently(-EPERM, SILENT_FAILURE) : 0;
	subject = *sender;
	rule = task_rule(subject, subject_of(address(task)), ACCESS_WRITE);
	return rule ? deny_task(subject, address(task), ACCESS_WRITE, rule, true) : 0;
}

/* Only threads of one process share credentials, so they confirm that the right task was found. */
HOOK(task_prlimit, const struct cred *cred, const struct cred *target, u32 flags)
{
	u64 task;

	if (!labels_differ())
		return 0;
	task = task_numbered(first_argument());
	if (READ(task_struct, task, real_cred) != address(target))
		return check_kernel(CAP_SYS_ADMIN);
	return check_task(task, flags & LSM_PRLIMIT_WRITE ? ACCESS_WRITE : ACCESS_READ);
}

HOOK(task_setnice, struct task_struct *task, int nice)
{
	return check_task(address(task), ACCESS_WRITE);
}

HOOK(task_setioprio, struct task_struct *task, int priority)
{
	return check_task(address(task), ACCESS_WRITE);
}

/* Policy, parameters, affinity and timer slack. */
HOOK(task_setscheduler, struct task_struct *task)
{
	return check_task(address(task), ACCESS_WRITE);
}

HOOK(task_movememory, struct task_struct *task)
{
	return check_task(address(task), ACCESS_WRITE);
}

HOOK(task_getioprio, struct task_struct *task)
{
	return check_task(address(task), ACCESS_READ);
}

HOOK(task_getscheduler, struct task_struct *task)
{
	return check_task(address(task), ACCESS_READ);
}

HOOK(task_getpgid, struct task_struct *task)
{
	return check_task(address(task), ACCESS_READ);
}

HOOK(task_getsid, struct task_struct *task)
{
	return check_task(address(task), ACCESS_READ);
}

HOOK(capget, struct task_struct *task, void *effective, void *inheritable, void *permitted)
{
	return check_task(address(task), ACCESS_READ);
}
