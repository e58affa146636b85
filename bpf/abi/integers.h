/* SPDX-License-Identifier: GPL-2.0 */
/* The kernel's names for integers, which the BPF helpers' declarations use too. */
#pragma once

typedef unsigned char u8, __u8;
typedef unsigned short u16, __u16, __be16;
typedef unsigned int u32, __u32, __be32, __wsum;
typedef unsigned long long u64, __u64;
typedef short __s16;
typedef int s32, __s32;
typedef long long s64, __s64;
typedef _Bool bool;
#define true 1
#define false 0
