// SPDX-License-Identifier: GPL-2.0
/*
 * Who made a user namespace. The hook runs before there is one, and the tracing program that runs
 * afterwards may be skipped, so that only saves maker_of() a search: no verdict rests on it.
 */
#include "base/hook.h"
#include "label/new_namespace.h"

SECOND_HOOK(userns_create, const struct cred *cred)
{
	u64 key = address(cred);
	struct new_namespace new = { .parent = READ(cred, key, user_ns),
				     .maker = current_subject() };

	return bpf_map_update_elem(&new_namespaces, &key, &new, BPF_ANY) ? failure(-ENOMEM) : 0;
}

AFTER(create_user_ns, struct cred *cred)
{
	u64 key = address(cred);
	struct new_namespace *new = bpf_map_lookup_elem(&new_namespaces, &key);

	if (new)
		settle_namespace(key, namespace_made_in(key, new), new->maker);
}

/* This runs in an interrupt, with no task to charge, so the namespace is left to the kernel. */
SECOND_VOID_HOOK(cred_free, struct cred *cred)
{
	u64 key = address(cred);
	struct new_namespace *new = bpf_map_lookup_elem(&new_namespaces, &key);
	u64 namespace;

	if (!new)
		return;
	namespace = namespace_made_in(key, new);
	if (namespace)
		forget_owner(namespace);
	bpf_map_delete_elem(&new_namespaces, &key);
}
