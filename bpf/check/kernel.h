/* SPDX-License-Identifier: GPL-2.0 */
/* Rules for objects that are no file: other processes, and the kernel itself. */
#pragma once
#include "check/file.h"

/* Whoever controls a process can use its privileges, so must have them already. */
static __always_inline enum rule control_rule(u32 subject, u32 target)
{
	enum rule rule = decide(subject, target & LABEL_MASK, ACCESS_READ | ACCESS_WRITE);

	if (rule || is_trusted(subject))
		return rule;
	return target & ~subject & PRIV_ALL ? RULE_PRIVILEGE : RULE_ALLOWED;
}

/* Refuses a write to the kernel. The event names the capability that is nearest to the act. */
COMMON int deny_kernel(u32 capability, u32 object, u32 rule)
{
	struct event_facts facts = {
		.kind = OBJECT_KERNEL,
		.subject = current_subject(),
		.object = object & LABEL_MASK,
		.peer = capability,
		.access = ACCESS_WRITE,
		.rule = rule,
	};

	return deny(&facts, -EPERM);
}

static __always_inline enum rule kernel_rule(void)
{
	return labels_differ() ? write_rule(current_subject(), SETTING(kernel)) : RULE_ALLOWED;
}

COMMON int check_kernel(u32 capability)
{
	enum rule rule = kernel_rule();

	return rule ? deny_kernel(capability, SETTING(kernel), rule) : 0;
}

__noinline int deny_kernel_through(u64 dentry, u64 mount, u32 rule)
{
	struct event_facts facts = {
		.kind = OBJECT_KERNEL,
		.dentry = dentry,
		.mount = mount ?: mount_showing(dentry),
		.subject = current_subject(),
		.object = SETTING(kernel),
		.access = ACCESS_WRITE,
		.rule = rule,
	};

	return deny(&facts, -EACCES);
}

/* For an act on a file that reaches beyond that file, and so is a write to the kernel. */
COMMON int check_kernel_through(u64 dentry, u64 mount)
{
	enum rule rule = kernel_rule();

	return rule ? deny_kernel_through(dentry, mount, rule) : 0;
}
