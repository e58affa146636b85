/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kernel's types, with only the fields that we use. Offsets come from BTF at load time. A name
 * with three underscores is the same type as some kernels have it.
 */
#pragma once
#include "abi/integers.h"
#include "base/constants.h"

#define likely(condition) __builtin_expect(!!(condition), 1)

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

struct rlimit {
	unsigned long rlim_cur;
	unsigned long rlim_max;
};

enum key_need_perm {
	KEY_NEED_WRITE,
	KEY_NEED_SETATTR,
	KEY_NEED_UNLINK,
};

enum dentry_flags {
	DCACHE_MOUNTED = 0x10000, /* its value on kernels where it is a macro */
};

struct bpf_sock_tuple {
	union {
		struct {
			u32 from, to;
			u16 from_port, to_port;
		} ipv4;
		struct {
			u32 from[4], to[4];
			u16 from_port, to_port;
		} ipv6;
	};
};

/* These two are ABI. The attribute keeps clang from making a pointer into the middle of one. */
struct __attribute__((preserve_static_offset)) __sk_buff {
	u32 len, pkt_type, mark, queue_mapping, protocol, vlan[3];
	u32 priority, ingress_ifindex, ifindex, tc_index, cb[5], hash, tc_classid;
	u32 data, data_end, unused[21];
	struct bpf_sock *sk;
	u32 gso_size;
};

struct __attribute__((preserve_static_offset)) bpf_sockopt {
	struct bpf_sock *sk;
	void *optval, *optval_end;
	int level, optname, optlen, retval;
};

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
	u32 s_dev;
	unsigned long s_magic;
	unsigned long s_flags;
	struct dentry *s_root;
	struct file_system_type *s_type;
	const struct export_operations *s_export_op;
	struct block_device *s_bdev;
	struct mount *s_mounts;
	void *s_fs_info;
	uuid_t s_uuid;
};

struct super_block___listed {
	struct list_head s_mounts;
};

struct inode {
	u16 i_mode;
	struct {
		u32 val;
	} i_uid;
	struct super_block *i_sb;
	unsigned long i_ino;
	unsigned int i_nlink;
	long long i_size;
	u32 i_rdev;
	u32 i_generation;
	struct hlist_head i_dentry;
	void *i_private;
};

struct dentry {
	unsigned int d_flags;
	struct hlist_bl_node d_hash;
	struct dentry *d_parent;
	struct qstr d_name;
	struct inode *d_inode;
	struct lockref d_lockref;
	struct super_block *d_sb;
	struct hlist_node d_alias;
};

struct dentry___named_union {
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
	struct mount *mnt_next_for_sb;
	struct mount **mnt_pprev_for_sb;
	const char *mnt_devname;
	struct mnt_namespace *mnt_ns;
};

struct mount___listed {
	struct list_head mnt_instance;
};

struct path {
	struct vfsmount *mnt;
	struct dentry *dentry;
};

struct fs_struct {
	struct path root;
};

struct file {
	struct path f_path;
	struct inode *f_inode;
	unsigned int f_flags;
	unsigned int f_mode;
	struct {
		u64 value;
	} f_ref;
};

struct file___counted {
	struct {
		u64 value;
	} f_count;
};

struct fdtable {
	struct file **fd;
};

struct files_struct {
	struct fdtable *fdt;
};

struct iattr {
	unsigned int ia_valid;
	u16 ia_mode;
};

typedef struct {
	u32 val;
} kuid_t;

struct ns_common {
	unsigned int inum;
	struct {
		u32 value;
	} __ns_ref;
};

struct ns_common___counted {
	struct {
		u32 value;
	} count;
};

struct user_namespace {
	int level;
	struct ns_common ns;
};

/* kernel_cap_t is two u32 or one u64: the same eight bytes on a little-endian machine. */
struct cred {
	kuid_t uid;
	struct {
	} cap_effective, cap_permitted;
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
	int pid;
	int tgid;
	int pdeath_signal;
	struct mm_struct *mm;
	struct task_struct *real_parent;
	struct hlist_node pid_links[1];
	const struct cred *real_cred;
	const struct cred *cred;
	char comm[16];
	struct fs_struct *fs;
	struct files_struct *files;
	struct nsproxy *nsproxy;
	kuid_t loginuid;
	struct pid *thread_pid;
	struct signal_struct *signal;
	struct css_set *cgroups;
};

struct upid {
	struct pid_namespace *ns;
};

struct pid {
	unsigned int level;
	u64 ino;
	struct hlist_head tasks[1];
	struct upid numbers[1];
};

struct proc_inode {
	struct pid *pid;
	struct inode vfs_inode;
};

struct linux_binprm {
	int unsafe;
	struct file *file;
};

struct socket {
	struct file *file;
	struct sock *sk;
};

struct net {
	struct user_namespace *user_ns;
	struct ns_common ns;
	u64 net_cookie;
};

struct sock_common {
	u16 skc_family;
	struct {
		struct net *net;
	} skc_net;
};

struct sock {
	struct sock_common __sk_common;
	u8 sk_kern_sock : 1;
	struct socket *sk_socket;
};

struct sk_buff {
	struct net_device *dev;
	struct sock *sk;
	char cb[48];
	unsigned long _skb_refdst;
	u8 ip_summed : 2;
	u16 tc_index;
	u32 priority;
	u16 mac_len;
	u16 network_header;
	unsigned int tail;
	unsigned char *head;
};

struct inet_skb_parm {
	u16 flags;
};

struct inet6_skb_parm {
	u16 flags;
};

struct udp_sock {
	u8 encap_type;
};

struct net_device {
	unsigned int mtu;
	struct bpf_mprog_entry *tcx_egress;
	struct mini_Qdisc *miniq_egress;
	struct nf_hook_entries *nf_hooks_egress;
};

struct bpf_mprog_entry {
	struct bpf_mprog_fp {
		struct bpf_prog *prog;
	} fp_items[1];
};

struct mini_Qdisc {
	struct tcf_proto *filter_list;
};

struct tcf_proto {
	void *root;
};

struct bpf_prog {
	struct bpf_prog_aux *aux;
};

struct bpf_prog_aux {
	u32 id;
};

struct dst_entry {
	unsigned long _metrics;
};

struct rtable {
	u32 rt_pmtu : 31;
};

struct xa_node {
	u8 shift;
	void *slots[1];
};

struct pid_namespace {
	struct {
		struct {
			void *xa_head;
		} idr_rt;
	} idr;
};

struct pt_regs___amd64 {
	unsigned long di;
	unsigned long si;
	unsigned long orig_ax;
};

struct pt_regs___arm64 {
	u64 orig_x0;
	int syscallno;
};

struct kernfs_node {
	const char *name;
	u64 id;
};

struct cgroup_subsys_state {
	struct cgroup_subsys_state *parent;
};

struct cgroup {
	struct cgroup_subsys_state self;
	struct kernfs_node *kn;
};

struct css_set {
	struct cgroup *dfl_cgrp;
};

struct vm_area_struct {
	unsigned long vm_flags;
	struct file *vm_file;
};

struct hw_perf_event {
	struct task_struct *target;
};

struct perf_event {
	struct hw_perf_event hw;
	struct perf_event *parent;
};

struct io_uring_cmd {
	struct file *file;
};

struct signal_struct {
	struct rlimit rlim[1];
};

struct kern_ipc_perm {
	int id;
};

struct key_type {
	const char *name;
};

struct key {
	int serial;
	struct key_type *type;
	char *description;
};

struct fown_struct {
	struct file *file;
};

struct file___owner_within {
	struct fown_struct f_owner;
};

struct bpf_sock {
	u32 type;
	u32 protocol;
	u32 state;
};

struct bpf_sock_addr {
	u32 user_ip4;
	u32 user_ip6[4];
	u32 user_port;
	u32 protocol;
	struct bpf_sock *sk;
};

struct msghdr {
	void *msg_name;
	int msg_namelen;
};

struct unix_sock {
	struct path path;
};

#pragma clang attribute pop
