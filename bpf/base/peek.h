/* SPDX-License-Identifier: GPL-2.0 */
/* Reads kernel memory by address. */
#pragma once
#include "base/kernel.h"

/*
 * A function that the hooks call in one program that they share, so that it is verified once: see
 * loader/common.go. It takes only numbers. While a set of programs is being removed, a call may do
 * nothing and return 0, so 0 has to mean "no objection", never a label.
 */
#define COMMON __noinline __attribute__((btf_decl_tag("common")))

/*
 * Past a hook's first lines, kernel objects are plain addresses. That lets the shared code be
 * global functions, which the verifier checks once a program instead of once a call site. A byte
 * swap that swaps nothing turns a pointer into a number of which it knows nothing.
 */
static __always_inline u64 address(const void *pointer)
{
	u64 value = (u64)pointer;

	asm("%0 = le64 %0" : "+r"(value));
	return value;
}

/*
 * Makes the verifier forget what it knew of a number. It then checks the body of a loop once,
 * instead of once for each range that the loop's variables can have. Newer ones follow a number
 * through a byte swap, so this mixes in an unknown one and takes it out again.
 */
static __always_inline u64 opaque(u64 value)
{
	u64 unknown;

	asm("%1 = r10; %1 = le64 %1; %0 ^= %1; %0 ^= %1" : "+r"(value), "=&r"(unknown));
	return value;
}

/* value & bits, for constant bits. It is one instruction, which the compiler never uses by itself. */
static __always_inline bool has_any(u64 value, const s64 bits)
{
	asm goto("if %0 & %1 goto %l[some]" ::"r"(value), "i"(bits)::some);
	return false;
some:
	return true;
}

/*
 * A failed read yields zero. No verifier accepts the negative size: the loader makes this a plain
 * load, or a whole call of bpf_probe_read_kernel(), as the kernel allows. See loader/loads.go.
 */
static __always_inline u64 peek(u64 at, const s32 size)
{
	u64 slot;
	register u64 value asm("r0");
	register u64 source asm("r1") = at;

	asm volatile("r2 = %[marker]; call %[helper]; r0 = *(u%[bits] *)%[slot]"
		     : "=&r"(value), "+&r"(source), [slot] "=m"(slot)
		     : [marker] "i"(-size), [bits] "i"(8 * size),
		       [helper] "i"(BPF_FUNC_PROBE_READ_KERNEL)
		     : "r2", "r3", "r4", "r5", "memory");
	return value;
}

#define OFFSET(type, field) ((u64)bpf_core_field_offset(struct type, field))
#define FIELD_SIZE(type, field) sizeof(__typeof__(((struct type *)0)->field))
#define READ(type, at, field) peek((at) + OFFSET(type, field), FIELD_SIZE(type, field))
#define BITS_INFO(type, field, what) \
	__builtin_preserve_field_info(((struct type *)0)->field, BPF_FIELD_##what)
#define READ_BITS(type, at, field)                                                    \
	(peek((at) + OFFSET(type, field), 8) << BITS_INFO(type, field, LSHIFT_U64) >> \
	 BITS_INFO(type, field, RSHIFT_U64))
#define CONTAINER(type, at, field) ((at) - OFFSET(type, field))

/*
 * For pointer->field where speed matters less than the start: the verifier searches all the kernel's
 * types, three times over, whenever it sees a pointer loaded from a hook's parameter.
 */
#define FOLLOW(type, pointer, field) READ(type, address(pointer), field)

static __always_inline u32 type_of(u64 inode)
{
	return READ(inode, inode, i_mode) & S_IFMT;
}

static __always_inline bool is_hard_linked(u64 inode)
{
	return READ(inode, inode, i_nlink) > 1 && type_of(inode) != S_IFDIR;
}

static __always_inline u32 magic_of(u64 sb)
{
	return READ(super_block, sb, s_magic);
}

static __always_inline u64 mount_of_file(u64 file)
{
	return CONTAINER(mount, READ(file, file, f_path.mnt), mnt);
}

/* The dentry whose node in its inode's list of names is at the address. */
static __always_inline u64 dentry_of_alias(u64 node)
{
	if (bpf_core_field_exists(struct dentry, d_alias))
		return CONTAINER(dentry, node, d_alias);
	return CONTAINER(dentry___named_union, node, d_u.d_alias);
}

/* One step of a hash. */
static __always_inline u64 hash_step(u64 hash, u64 word)
{
	hash = (hash ^ word) * 0x9e3779b97f4a7c15;
	return hash ^ hash >> 32;
}
