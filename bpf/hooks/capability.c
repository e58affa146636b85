// SPDX-License-Identifier: GPL-2.0
/*
 * The kernel as an object. Using a capability that administers it is a write to the user namespace
 * it is asked in: to 0:High:0, unless a confined subject made that namespace. CAP_SYS_ADMIN is
 * withheld whole, because much of what it allows (swapon, mount_setattr, setns) has no other hook.
 */
#include "check/kernel.h"
#include "label/new_namespace.h"

#define CAP_NET_ADMIN 12
#define CAP_SYS_MODULE 16
#define CAP_SYS_RAWIO 17
#define CAP_SYS_PACCT 20
#define CAP_SYS_BOOT 22
#define CAP_SYS_TIME 25
#define CAP_SYS_TTY_CONFIG 26
#define CAP_MKNOD 27
#define CAP_AUDIT_CONTROL 30
#define CAP_MAC_OVERRIDE 32
#define CAP_SYSLOG 34
#define CAP_AUDIT_READ 37
#define CAP_PERFMON 38
#define CAP_BPF 39
#define CAP_CHECKPOINT_RESTORE 40

#define CAP(name) (1ull << CAP_##name)
#define ADMINISTRATIVE                                                                           \
	(CAP(NET_ADMIN) | CAP(SYS_MODULE) | CAP(SYS_RAWIO) | CAP(SYS_PACCT) | CAP(SYS_ADMIN) |   \
	 CAP(SYS_BOOT) | CAP(SYS_TIME) | CAP(SYS_TTY_CONFIG) | CAP(MKNOD) | CAP(AUDIT_CONTROL) | \
	 CAP(MAC_OVERRIDE) | CAP(MAC_ADMIN) | CAP(SYSLOG) | CAP(AUDIT_READ) | CAP(PERFMON) |     \
	 CAP(BPF) | CAP(CHECKPOINT_RESTORE))

#define CAP_OPT_NOAUDIT 0x2
#define PERF_SECURITY_OPEN 0

#define LISTXATTR_AMD64 194 /* llistxattr and flistxattr follow it */
#define LISTXATTR_ARM64 11
#define LISTXATTRAT 465
#define IOCTL_AMD64 16
#define IOCTL_ARM64 29
#define FIDEDUPERANGE 0xc0189436

/*
 * Some calls ask for CAP_SYS_ADMIN and go on without it. Listing attributes asks at each trusted
 * one, which labelled files have. Deduplication settles for the right to write the file.
 */
static __always_inline bool call_does_without(void)
{
	u64 registers = address((void *)bpf_task_pt_regs(bpf_get_current_task_btf()));
	bool amd64 = bpf_core_field_exists(struct pt_regs___amd64, orig_ax);
	u32 call = amd64 ? READ(pt_regs___amd64, registers, orig_ax)
			 : READ(pt_regs___arm64, registers, syscallno);

	if (call == (amd64 ? IOCTL_AMD64 : IOCTL_ARM64)) {
		/* On arm64 the registers are an array, and x1 holds the second argument. */
		u32 request = amd64 ? READ(pt_regs___amd64, registers, si) : peek(registers + 8, 4);

		return request == FIDEDUPERANGE;
	}
	return call - (amd64 ? LISTXATTR_AMD64 : LISTXATTR_ARM64) < 3 || call == LISTXATTRAT;
}

HOOK(capable, const struct cred *cred, struct user_namespace *namespace, int capability,
     u32 options)
{
	u32 subject, owner, rule;

	if (!(ADMINISTRATIVE >> (capability & 63) & 1) || !labels_differ())
		return 0;
	/*
	 * Credentials other than the task's are those that it opened a file with, and it is judged all
	 * the same. Only NET_ADMIN is also asked of whoever mounted /proc, and wherever that one gives
	 * power the kernel asks about the task as well. Overlayfs uses its mounter's rights.
	 */
	if (READ(task_struct, bpf_get_current_task(), cred) == address(cred)
		    ? is_overlay_acting()
		    : capability == CAP_NET_ADMIN)
		return 0;
	subject = current_subject();
	if (is_trusted(subject))
		return 0;
	owner = maker_of(address(namespace));
	rule = control_rule(subject, owner);
	if (!rule)
		return 0;
	if (options & CAP_OPT_NOAUDIT || call_does_without())
		return deny_silently(-EPERM, SILENT_PROBE);
	return deny_kernel(capability, owner, rule);
}

/* Opening a pinned map or link needs no capability. */
HOOK(bpf, int command, void *attributes, u32 size)
{
	return check_kernel(CAP_BPF);
}

/* Nor does watching a whole CPU or the kernel, when kernel.perf_event_paranoid is low. */
static __always_inline int check_perf(int scope)
{
	return scope == PERF_SECURITY_OPEN ? 0 : check_kernel(CAP_PERFMON);
}

OPTIONAL_HOOK(perf_event_open, int scope)
{
	return check_perf(scope);
}

HOOK_VARIANT(perf_event_open, old, void *attributes, int scope)
{
	return check_perf(scope);
}
