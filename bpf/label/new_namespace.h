/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A user namespace whose maker is not yet among the owners. Its address may still have the entry of
 * a dead namespace there, so this table is asked first.
 */
#pragma once
#include "label/owners.h"

/* Returns 0 until the kernel has made it, and for good if that fails. */
static __always_inline u64 namespace_made_in(u64 cred, const struct new_namespace *new)
{
	u64 namespace = READ(cred, cred, user_ns);

	return namespace == new->parent ? 0 : namespace;
}

/* The caller keeps the namespace alive. The order leaves no moment without a true answer. */
static __always_inline void settle_namespace(u64 cred, u64 namespace, u32 maker)
{
	if (namespace)
		remember_owner(namespace, maker, OWNER_OF_NAMESPACE);
	bpf_map_delete_elem(&new_namespaces, &cred);
}

struct maker_search {
	u64 namespace;
	u64 cred; /* 0 if it is not new */
	u64 maker;
};

static long match_namespace(void *map, u64 *key, struct new_namespace *new,
			    struct maker_search *search)
{
	u64 cred = *key, maker = new->maker;

	if (namespace_made_in(cred, new) != search->namespace)
		return 0;
	/* The credentials may have been freed and used again while they were read. */
	new = bpf_map_lookup_elem(&new_namespaces, &cred);
	if (!new || new->maker != maker || new->parent == search->namespace)
		return 0;
	search->cred = cred;
	search->maker = maker;
	return 1;
}

/* The subject that made a user namespace, or the kernel if no confined one did. */
__noinline u32 maker_of(u64 namespace)
{
	struct maker_search search = { .namespace = namespace };
	u32 *owner;

	if (!READ(user_namespace, namespace, level))
		return SETTING(kernel);
	bpf_for_each_map_elem(&new_namespaces, match_namespace, &search, 0);
	if (search.cred) {
		/* Whoever settles it is charged for the entry. */
		if (search.maker == current_subject())
			settle_namespace(search.cred, namespace, search.maker);
		return is_trusted(search.maker) ? SETTING(kernel) : search.maker;
	}
	owner = owner_of(namespace);
	return owner ? *owner : SETTING(kernel);
}
