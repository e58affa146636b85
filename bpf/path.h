/* SPDX-License-Identifier: GPL-2.0 */
/* Writes the path of a dentry into an event. */
#pragma once
#include "event.h"
#include "identity.h"

#define NAME_MAX 255
#define DRAFTS 16

/* Where an event is put together. Programs can be preempted, so a CPU cannot own one. */
struct draft {
	u64 taken;
	struct event event;
	u8 text[EVENT_TEXT_MAX];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, DRAFTS);
	__type(key, u32);
	__uint(value_size, sizeof(struct draft));
} drafts SEC(".maps");

struct search {
	u64 dentry;
	u64 wanted;
};

static long climb(u32 depth, struct search *search)
{
	u64 dentry = search->dentry;

	if (dentry == search->wanted)
		return 1;
	search->dentry = READ(dentry, dentry, d_parent);
	return search->dentry == dentry;
}

__noinline int mount_shows(u64 mount, u64 dentry)
{
	struct search search = { .dentry = dentry, .wanted = READ(mount, mount, mnt.mnt_root) };

	bpf_loop(EVENT_PATH_MAX, climb, &search, 0);
	return search.dentry == search.wanted;
}

struct choice {
	u64 dentry;
	u64 mount;
	u64 best;
};

static long consider_mount(u32 index, struct choice *choice)
{
	u64 nsproxy = READ(task_struct, bpf_get_current_task(), nsproxy);
	bool ours;

	choice->mount = next_mount(READ(dentry, choice->dentry, d_sb), choice->mount);
	if (!choice->mount)
		return 1;
	ours = READ(mount, choice->mount, mnt_ns) == READ(nsproxy, nsproxy, mnt_ns);
	if ((!ours && choice->best) || !mount_shows(choice->mount, choice->dentry))
		return 0;
	choice->best = choice->mount;
	return ours;
}

/* Some hooks get no mount. Prefers one in the task's own namespace. */
__noinline u64 mount_showing(u64 dentry)
{
	struct choice choice = { .dentry = dentry };

	bpf_loop(256, consider_mount, &choice, 0);
	return choice.best;
}

struct trail {
	u64 dentry;
	u64 mount;
	u32 draft;
	u32 end;
	u32 limit;
	u32 whole;
};

static long append_name(u32 index, struct trail *trail)
{
	u64 dentry = trail->dentry, mount = trail->mount;
	struct draft *draft = bpf_map_lookup_elem(&drafts, &trail->draft);
	u64 end = trail->end;
	long length;

	if (mount && dentry == READ(mount, mount, mnt.mnt_root)) {
		trail->dentry = READ(mount, mount, mnt_mountpoint);
		trail->mount = READ(mount, mount, mnt_parent);
		return trail->whole = trail->mount == mount;
	}
	trail->dentry = READ(dentry, dentry, d_parent);
	if (trail->dentry == dentry)
		return trail->whole = true;
	if (!draft || end >= trail->limit || end >= EVENT_TEXT_MAX - NAME_MAX - 1)
		return 1;
	length = bpf_probe_read_kernel_str(draft->text + end, NAME_MAX + 1,
					   (void *)READ(dentry, dentry, d_name.name));
	if (length <= 0)
		return 1;
	trail->end += length;
	return 0;
}

#define PATH_CUT (1u << 31)

/* Appends at the offset and returns the length, with PATH_CUT if the top did not fit. */
__noinline u32 append_path(u32 draft, u32 offset, u64 dentry, u64 mount)
{
	struct trail trail = {
		.dentry = dentry,
		.mount = mount,
		.draft = draft,
		.end = offset,
		.limit = offset + EVENT_PATH_MAX,
	};

	if (!dentry)
		return 0;
	bpf_loop(EVENT_PATH_MAX, append_name, &trail, 0);
	return (trail.end - offset) | (trail.whole ? 0 : PATH_CUT);
}

static __always_inline u64 mount_of_file(u64 file)
{
	return CONTAINER(mount, READ(file, file, f_path.mnt), mnt);
}
