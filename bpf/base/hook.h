/* SPDX-License-Identifier: GPL-2.0 */
/*
 * How a program is declared:
 *
 *	HOOK(file_open, struct file *file)
 *	{
 *		return check_file(file, ACCESS_READ);
 *	}
 *
 * The body runs only if no earlier program has denied. Each declaration also leaves its parameter
 * list in BTF, where the loader compares it with the running kernel's: "void *" stands for any
 * pointer, and integers match integers. Of the variants of one program, exactly one must match.
 * A hook declared with OPTIONAL_HOOK may be missing from the kernel altogether.
 */
#pragma once
#include "base/peek.h"

/* Shows the verifier that a result is an errno. */
static __always_inline int as_errno(s64 result)
{
	asm volatile("if %0 s> 0 goto +1; if %0 s>= -4095 goto +1; %0 = -13" : "+r"(result));
	return result;
}

/* clang-format off */
#define CALL_WITH_ARGUMENTS(body, args...)						\
	_Pragma("clang diagnostic push")						\
	_Pragma("clang diagnostic ignored \"-Wint-conversion\"")			\
	body(___bpf_ctx_cast(args));							\
	_Pragma("clang diagnostic pop")

#define DECLARE_HOOK(need, section, name, args...)						\
	void (*need##_##name)(args) SEC(".signatures");					\
	static __always_inline int name##_body(u64 *ctx, args);				\
	SEC(section) int name(u64 *ctx)							\
	{										\
		int result = ctx[___bpf_narg(args)];					\
		if (!result)								\
			result = CALL_WITH_ARGUMENTS(name##_body, args)			\
		return result ? as_errno(result) : 0;					\
	}										\
	static __always_inline int name##_body(u64 *ctx, args)

/* For hooks that return nothing and so cannot deny. */
#define VOID_HOOK(hook, args...)							\
	void (*required_on_##hook)(args) SEC(".signatures");				\
	static __always_inline void on_##hook##_body(u64 *ctx, args);			\
	SEC("lsm/" #hook) int on_##hook(u64 *ctx)					\
	{										\
		CALL_WITH_ARGUMENTS(on_##hook##_body, args)				\
		return 0;								\
	}										\
	static __always_inline void on_##hook##_body(u64 *ctx, args)
/* clang-format on */

#define HOOK(hook, args...) DECLARE_HOOK(required, "lsm/" #hook, on_##hook, args)
#define OPTIONAL_HOOK(hook, args...) DECLARE_HOOK(optional, "lsm/" #hook, on_##hook, args)
/* Another signature of a hook that is also declared with HOOK or OPTIONAL_HOOK. */
#define HOOK_VARIANT(hook, variant, args...) \
	DECLARE_HOOK(optional, "lsm/" #hook, on_##hook##_##variant, args)
/* A program that may sleep. It can be a hook's second, and then either may run first. */
#define SLEEPING_HOOK(hook, variant, args...) \
	DECLARE_HOOK(required, "lsm.s/" #hook, wait_##hook##_##variant, args)
