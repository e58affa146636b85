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
 * pointer, integers match integers, and the kernel's list may go on after ours. Of the variants of
 * one program, the longest that matches is loaded, and there must be one.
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

/*
 * It follows the kernel's last parameter, so the loader puts the true offset in place of this one,
 * which no verifier would accept: see loader/signature.go.
 */
static __always_inline int earlier_result(u64 *ctx)
{
	u64 result;

	asm volatile("%0 = *(u64 *)(%1 + 0x7ff8)" : "=r"(result) : "r"(ctx));
	return result;
}

/* clang-format off */
#define AFTER_FIRST(first, rest...) rest
#define ARGUMENTS(cast) AFTER_FIRST(cast)
#define CALL_WITH(body, first, args...)							\
	_Pragma("clang diagnostic push")						\
	_Pragma("clang diagnostic ignored \"-Wint-conversion\"")			\
	body(first, ARGUMENTS(___bpf_ctx_cast(args)));					\
	_Pragma("clang diagnostic pop")

#define DECLARE_HOOK(need, section, name, args...)						\
	void (*need##_##name)(args) SEC(".signatures");					\
	static __always_inline int name##_body(u64 *ctx, args);				\
	SEC(section) int name(u64 *ctx)							\
	{										\
		int result = earlier_result(ctx);					\
		if (!result)								\
			result = CALL_WITH(name##_body, ctx, args)			\
		return result ? as_errno(result) : 0;					\
	}										\
	static __always_inline int name##_body(u64 *ctx, args)

/*
 * A check that most system calls pass. "plainly" takes the current task in place of ctx, and the
 * body runs only if that returns false; an earlier denial stands either way. Each reads the
 * parameters for itself, after the one call to a helper, so that no register is saved for them.
 */
#define HOT_HOOK(hook, plainly, args...)						\
	void (*required_on_##hook)(args) SEC(".signatures");				\
	static __always_inline int on_##hook##_body(u64 *ctx, args);			\
	SEC("lsm/" #hook) int on_##hook(u64 *ctx)					\
	{										\
		u64 task = bpf_get_current_task();					\
		int result = CALL_WITH(plainly, task, args)				\
		if (result)								\
			return earlier_result(ctx);					\
		barrier();								\
		result = earlier_result(ctx);						\
		if (!result)								\
			result = CALL_WITH(on_##hook##_body, ctx, args)			\
		return as_errno(result);						\
	}										\
	static __always_inline int on_##hook##_body(u64 *ctx, args)

/* For hooks that return nothing and so cannot deny. */
#define DECLARE_VOID_HOOK(hook, name, args...)					\
	void (*required_##name)(args) SEC(".signatures");				\
	static __always_inline void name##_body(u64 *ctx, args);				\
	SEC("lsm/" #hook) int name(u64 *ctx)						\
	{										\
		CALL_WITH(name##_body, ctx, args)					\
		return 0;								\
	}										\
	static __always_inline void name##_body(u64 *ctx, args)
/* clang-format on */

#define HOOK(hook, args...) DECLARE_HOOK(required, "lsm/" #hook, on_##hook, args)
#define VOID_HOOK(hook, args...) DECLARE_VOID_HOOK(hook, on_##hook, args)
#define OPTIONAL_HOOK(hook, args...) DECLARE_HOOK(optional, "lsm/" #hook, on_##hook, args)
/* Another signature of a hook that is also declared with HOOK or OPTIONAL_HOOK. */
#define HOOK_VARIANT(hook, variant, args...) \
	DECLARE_HOOK(optional, "lsm/" #hook, on_##hook##_##variant, args)
/* A program that may sleep. It can be a hook's second, and then either may run first. */
#define SLEEPING_HOOK(hook, variant, args...) \
	DECLARE_HOOK(required, "lsm.s/" #hook, wait_##hook##_##variant, args)
/* A hook's second program, for another file's purpose. Either may run first. */
#define SECOND_HOOK(hook, args...) DECLARE_HOOK(required, "lsm/" #hook, also_##hook, args)
#define SECOND_VOID_HOOK(hook, args...) DECLARE_VOID_HOOK(hook, also_##hook, args)

/*
 * A tracing program, which is given only the function's first parameter. It cannot refuse, and the
 * kernel skips it while a preempted task is inside it. One that is optional is left out where the
 * function is missing.
 */
#define DECLARE_TRACE(need, section, name, parameter)        \
	void (*need##_##name)(parameter) SEC(".signatures"); \
	static __always_inline void name##_body(parameter);  \
	SEC(section) int name(u64 *ctx)                      \
	{                                                    \
		name##_body((void *)ctx[0]);                 \
		return 0;                                    \
	}                                                    \
	static __always_inline void name##_body(parameter)

#define BEFORE(function, parameter) \
	DECLARE_TRACE(required, "fentry/" #function, before_##function, parameter)
#define OPTIONAL_BEFORE(function, parameter) \
	DECLARE_TRACE(optional, "fentry/" #function, before_##function, parameter)
#define AFTER(function, parameter) \
	DECLARE_TRACE(required, "fexit/" #function, after_##function, parameter)
