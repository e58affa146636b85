/* SPDX-License-Identifier: GPL-2.0 */
/* Which service a task or a file belongs to. */
#pragma once
#include "base/cgroup.h"
#include "label/object.h"

/*
 * The subject of the service whose cgroup the current task is in. With Delegate=, the service
 * manager starts commands one cgroup further down.
 */
static __always_inline u32 *current_service(void)
{
	u64 id = cgroup_id(current_cgroup());
	u32 *subject = steady_lookup(&services, &id);

	if (subject)
		return subject;
	id = cgroup_id(cgroup_above(current_cgroup()));
	return steady_lookup(&services, &id);
}

/* Whether the current task is a service, at the label that the service was given. */
static __always_inline bool is_service(u32 subject)
{
	u32 *service = subject & PRIV_SYSTEM ? 0 : current_service();

	return service && *service == subject;
}

struct place_search {
	struct place_key key;
	u64 dentry;
	u64 place;
};

static long look_for_tree(u32 depth, struct place_search *search)
{
	u64 dentry = search->dentry;

	identify_real(READ(dentry, dentry, d_inode), &search->key.directory);
	search->place = opaque(place_at(&search->key));
	search->dentry = READ(dentry, dentry, d_parent);
	return search->place || search->dentry == dentry;
}

/*
 * The place that the dentry's own name is or, failing that, the nearest tree that it is in, looking
 * so many directories up. The dentry need not have an inode yet.
 */
__noinline u32 place_of(u64 dentry, u32 depth)
{
	struct place_search search = { .dentry = dentry };
	struct place_key *key = &search.key;

	identify_real(READ(dentry, READ(dentry, dentry, d_parent), d_inode), &key->directory);
	/* A name that this cuts short is stored only for a log, to cover its rotations too. */
	bpf_probe_read_kernel_str(key->name, sizeof(key->name),
				  (void *)READ(dentry, dentry, d_name.name));
	search.place = opaque(place_at(key));
	__builtin_memset(key->name, 0, sizeof(key->name));
	if (!opaque(search.place))
		bpf_loop(depth, look_for_tree, &search, 0);
	return search.place;
}

/* Whether the subject is the host's own: root there could start a process at any label. */
static __always_inline bool is_hosts(u32 subject)
{
	return subject & PRIV_SYSTEM || (is_trusted(subject) && subject & PRIV_SETMAC);
}

static __always_inline bool is_own_name(u32 subject, u64 dentry)
{
	u32 place = place_of(dentry, 0);

	return place >= PLACE_FILE && place < PLACE_LENT && !((place ^ subject) & LABEL_MASK);
}

/* By the name of its process, which is any process's to choose: see current_keeper(). */
static __always_inline enum keeper keeper_named_as(u64 task)
{
	struct task_name name = {};
	u32 *keeper;

	bpf_probe_read_kernel_str(&name, sizeof(name), (void *)(task + OFFSET(task_struct, comm)));
	keeper = bpf_map_lookup_elem(&keepers, &name);
	return keeper ? *keeper : KEEPER_NONE;
}

/* The class of a log that the current task has open, or 0. */
static __always_inline u32 class_of_open_log(void)
{
	u32 class = 0;

#pragma nounroll
	for (u32 fd = 0; fd < KEEPER_DESCRIPTORS && !class; fd++) {
		u64 inode = inode_at(fd);

		if (type_of(inode) == S_IFREG)
			class = opaque(own_label(inode, 0)) & CLASS_MASK;
	}
	return class;
}

/*
 * The class of what the system subject creates. Among a service's or a container's files it is
 * theirs. A rotated log is no lower than the one that it is made from, wherever the configuration puts it.
 */
__noinline u32 class_for_keeper(u32 directory, u64 dentry)
{
	enum keeper keeper;
	u32 place;

	if (directory & CLASS_MASK) {
		place = place_of(dentry, MAX_DEPTH);
		if (same_class(place, directory))
			return place & CLASS_MASK;
	}
	keeper = uid_of(bpf_get_current_task()) ? KEEPER_NONE
						: keeper_named_as(bpf_get_current_task());
	if (keeper == KEEPER_OF_CONTAINERS) {
		place = place_of(dentry, 0);
		return is_containers(place) ? place & CLASS_MASK : 0;
	}
	if (keeper != KEEPER_OF_LOGS)
		return 0;
	return class_of_open_log() ?: place_of(dentry, 0) & CLASS_MASK;
}

/* Corrects the label of a new object where its directory may have been written across labels. */
static __always_inline u32 with_service_label(u32 label, u32 subject, u32 directory, u64 dentry)
{
	u32 class;

	if (is_hosts(subject)) {
		class = labels_differ() ? class_for_keeper(directory, dentry) : 0;
		return class ? (label & ~CLASS_MASK) | class : label;
	}
	/* A pid file must stay writable by its service, whatever the integrity of /run. */
	if (!integrity_dominates(subject, directory) && is_own_name(subject, dentry))
		return subject & LABEL_MASK;
	return label;
}
