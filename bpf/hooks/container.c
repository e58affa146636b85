// SPDX-License-Identifier: GPL-2.0
/*
 * A container that the agent has not been told of. It may have asked for a label, and been started
 * by a runtime that passed that over, so its first program waits for the agent to look.
 */
#include "base/hook.h"
#include "label/container.h"
#include "overlay/store_wait.h"

/* False if the agent would never hear of it. One that is stopped ends it when it is back. */
static __always_inline bool ask_for_verdict(u64 cgroup)
{
	u32 until_then = engines_have(ENGINES_DEFAULT) ? CONTAINER_REFUSED : CONTAINER_PLAIN;
	struct store_request request = { .key.ino = cgroup, .reasons = REQUEST_VERDICT };

	request.key.generation = READ(task_struct, bpf_get_current_task(), tgid);
	if (bpf_ringbuf_query(&awaited, BPF_RB_AVAIL_DATA) >= STORE_RING_SIZE / 2 ||
	    bpf_ringbuf_output(&awaited, &request, sizeof(request), BPF_RB_FORCE_WAKEUP))
		return false;
	bpf_map_update_elem(&containers, &cgroup, &until_then, BPF_NOEXIST);
	if (SETTING(carrying))
		wait_until_stored(bpf_ringbuf_query(&awaited, BPF_RB_PROD_POS));
	return true;
}

SLEEPING_HOOK(bprm_creds_for_exec, current, struct linux_binprm *bprm)
{
	u32 *container;
	u64 cgroup;

	if (!has_other_root() || !is_trusted(current_subject()))
		return 0;
	container = current_container();
	if (!container) {
		cgroup = cgroup_of_container();
		if (!cgroup || current_keeper() != KEEPER_OF_CONTAINERS)
			return 0;
		container = ask_for_verdict(cgroup) ? current_container() : 0;
	}
	if (!container) /* no room for the request, or for the verdict */
		return failure(-EAGAIN);
	return *container == CONTAINER_REFUSED ? -EPERM : 0;
}
