/* SPDX-License-Identifier: GPL-2.0 */
/* The kernel's constants and the fields we use. Offsets come from BTF at load time. */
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
#define likely(condition) __builtin_expect(!!(condition), 1)

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

#define BPF_MAP_TYPE_HASH 1
#define BPF_MAP_TYPE_ARRAY 2
#define BPF_MAP_TYPE_ARRAY_OF_MAPS 12
#define BPF_MAP_TYPE_QUEUE 22
#define BPF_MAP_TYPE_SK_STORAGE 24
#define BPF_MAP_TYPE_RINGBUF 27
#define BPF_FUNC_PROBE_READ_KERNEL 113
#define BPF_ANY 0
#define BPF_NOEXIST 1
#define BPF_F_NO_PREALLOC 1
#define BPF_SK_STORAGE_GET_F_CREATE 1

#define EPERM 1
#define ECHILD 10
#define EAGAIN 11
#define ENOMEM 12
#define EACCES 13
#define EEXIST 17
#define EINVAL 22
#define ENOSPC 28
#define EINPROGRESS 115

#define MAY_EXEC 0x01
#define MAY_WRITE 0x02
#define MAY_READ 0x04
#define MAY_APPEND 0x08
#define MAY_OPEN 0x20
#define MAY_NOT_BLOCK 0x80

#define FMODE_READ 0x1
#define FMODE_WRITE 0x2
#define O_EXEC 0x20 /* __FMODE_EXEC, in f_flags */
#define O_TMPFILE_BIT 020000000
#define F_GETFD 1

#define S_IFMT 0170000
#define S_IFSOCK 0140000
#define S_IFLNK 0120000
#define S_IFREG 0100000
#define S_IFBLK 0060000
#define S_IFDIR 0040000
#define S_IFCHR 0020000
#define S_IFIFO 0010000

#define MAJOR(dev) ((dev) >> 20)
#define MKDEV(major, minor) ((major) << 20 | (minor))

#define PF_KTHREAD 0x00200000
#define SB_KERNMOUNT (1 << 22)
#define CAP_MAC_ADMIN 33

#define ANON_INODE_FS_MAGIC 0x09041934
#define BINFMTFS_MAGIC 0x42494e4d
#define BPF_FS_MAGIC 0xcafe4a11
#define BTRFS_SUPER_MAGIC 0x9123683e
#define CEPH_SUPER_MAGIC 0x00c36400
#define CGROUP2_SUPER_MAGIC 0x63677270
#define CGROUP_SUPER_MAGIC 0x27e0eb
#define CIFS_SUPER_MAGIC 0xff534d42
#define CONFIGFS_MAGIC 0x62656570
#define DEBUGFS_MAGIC 0x64626720
#define DEVPTS_SUPER_MAGIC 0x1cd1
#define EFIVARFS_MAGIC 0xde5e81e4
#define EXT4_SUPER_MAGIC 0xef53
#define FUSE_CTL_SUPER_MAGIC 0x65735543
#define HUGETLBFS_MAGIC 0x958458f6
#define MQUEUE_MAGIC 0x19800202
#define MSDOS_SUPER_MAGIC 0x4d44
#define NFS_SUPER_MAGIC 0x6969
#define NFSD_MAGIC 0x6e667364
#define NSFS_MAGIC 0x6e736673
#define OVERLAYFS_SUPER_MAGIC 0x794c7630
#define PID_FS_MAGIC 0x50494446
#define PIPEFS_MAGIC 0x50495045
#define PROC_SUPER_MAGIC 0x9fa0
#define PSTOREFS_MAGIC 0x6165676c
#define RAMFS_MAGIC 0x858458f6
#define RDTGROUP_SUPER_MAGIC 0x7655821
#define SECRETMEM_MAGIC 0x5345434d
#define SECURITYFS_MAGIC 0x73636673
#define SELINUX_MAGIC 0xf97cff8c
#define SMB2_SUPER_MAGIC 0xfe534d42
#define SOCKFS_MAGIC 0x534f434b
#define SYSFS_MAGIC 0x62656572
#define TMPFS_MAGIC 0x01021994
#define TRACEFS_MAGIC 0x74726163
#define XFS_SUPER_MAGIC 0x58465342

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct list_head {
	struct list_head *next;
};

struct hlist_node {
	struct hlist_node *next;
	struct hlist_node **pprev;
};

struct hlist_head {
	struct hlist_node *first;
};

struct hlist_bl_node {
	struct hlist_bl_node **pprev;
};

struct qstr {
	u64 hash_len;
	const unsigned char *name;
};

struct lockref {
	int count;
};

struct file_system_type {
	const char *name;
};

typedef struct {
	u8 b[16];
} uuid_t;

struct export_operations {
	void (*fh_to_dentry)(void);
};

struct super_block {
	unsigned long s_magic;
	unsigned long s_flags;
	struct dentry *s_root;
	struct file_system_type *s_type;
	const struct export_operations *s_export_op;
	struct block_device *s_bdev;
	struct list_head s_mounts;
	void *s_fs_info;
	uuid_t s_uuid;
};

struct inode {
	u16 i_mode;
	struct super_block *i_sb;
	unsigned long i_ino;
	unsigned int i_nlink;
	u32 i_rdev;
	u32 i_generation;
	struct hlist_head i_dentry;
};

struct dentry {
	unsigned int d_flags;
	struct hlist_bl_node d_hash;
	struct dentry *d_parent;
	struct qstr d_name;
	struct inode *d_inode;
	struct lockref d_lockref;
	struct super_block *d_sb;
	union {
		struct hlist_node d_alias;
	} d_u;
};

struct vfsmount {
	struct dentry *mnt_root;
};

struct mount {
	struct mount *mnt_parent;
	struct dentry *mnt_mountpoint;
	struct vfsmount mnt;
	struct list_head mnt_instance;
	const char *mnt_devname;
	struct mnt_namespace *mnt_ns;
};

struct path {
	struct vfsmount *mnt;
	struct dentry *dentry;
};

struct file {
	struct path f_path;
	struct inode *f_inode;
	unsigned int f_flags;
	unsigned int f_mode;
};

struct fdtable {
	unsigned int max_fds;
	struct file **fd;
};

struct files_struct {
	struct fdtable *fdt;
};

struct iattr {
	unsigned int ia_valid;
};

typedef struct {
	u32 val;
} kuid_t;

struct user_namespace {
	int level;
};

/* kernel_cap_t is two u32 or one u64: the same eight bytes on a little-endian machine. */
struct cred {
	kuid_t uid;
	struct {
	} cap_effective;
	struct user_namespace *user_ns;
};

struct mm_struct {
	unsigned long start_stack;
	struct file *exe_file;
};

struct nsproxy {
	struct mnt_namespace *mnt_ns;
};

struct task_struct {
	unsigned int flags;
	int tgid;
	struct mm_struct *mm;
	struct task_struct *real_parent;
	struct hlist_node pid_links[1];
	const struct cred *real_cred;
	const struct cred *cred;
	char comm[16];
	struct files_struct *files;
	struct nsproxy *nsproxy;
	kuid_t loginuid;
};

struct pid {
	struct hlist_head tasks[1];
};

struct proc_inode {
	struct pid *pid;
	struct inode vfs_inode;
};

struct linux_binprm {
	int unsafe;
};

struct socket {
	struct file *file;
};

struct sock {
	struct socket *sk_socket;
};

#pragma clang attribute pop

/*
 * A byte swap that swaps nothing makes the verifier forget what it knew of a value. It then checks
 * the body of a loop once, instead of once for each range that the loop's variables can have.
 */
static __always_inline u64 opaque(u64 value)
{
	asm("%0 = le64 %0" : "+r"(value));
	return value;
}

/*
 * Past a hook's first lines, kernel objects are plain addresses. That lets the shared code be
 * global functions, which the verifier checks once a program instead of once a call site.
 */
static __always_inline u64 address(const void *pointer)
{
	return opaque((u64)pointer);
}

/*
 * A failed read yields zero. This is bpf_probe_read_kernel() spelled out, after a marker, so that
 * the loader can put a plain load in its place where the kernel allows: see loader/loads.go.
 */
static __always_inline u64 peek(u64 at, const u32 size)
{
	u64 slot;
	register u64 value asm("r0");
	register u64 *destination asm("r1") = &slot;
	register u64 source asm("r3") = at;

	asm volatile(
		"r3 = r3; r2 = %[size]; call %[helper]; r0 = *(u%[bits] *)%[slot]"
		: "=&r"(value), "+&r"(destination), "+&r"(source), [slot] "=m"(slot)
		: [size] "i"(size), [bits] "i"(8 * size), [helper] "i"(BPF_FUNC_PROBE_READ_KERNEL)
		: "r2", "r4", "r5", "memory");
	return value;
}

#define OFFSET(type, field) ((u64)bpf_core_field_offset(struct type, field))
#define FIELD_SIZE(type, field) sizeof(__typeof__(((struct type *)0)->field))
#define READ(type, at, field) peek((at) + OFFSET(type, field), FIELD_SIZE(type, field))
#define CONTAINER(type, at, field) ((at) - OFFSET(type, field))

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
