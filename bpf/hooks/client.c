// SPDX-License-Identifier: GPL-2.0
/* A multi-level server's connections take their clients' classes, and SO_PEERSEC tells them. */
#include "net/client.h"

#define SOL_SOCKET 1
#define SO_PEERSEC 31
#define LONGEST_ANSWER sizeof("255:0:0xffffffffffffffff")

/* The new socket has a copy of its listener's class. */
VOID_HOOK(inet_csk_clone, struct sock *accepted, const void *request)
{
	u32 *class = bpf_sk_storage_get(&socket_classes, accepted, 0, 0);
	u32 client;

	if (!class || !(*class & PRIV_SOCK))
		return;
	client = labels_differ() ? handed(HAND_CLIENT, NO_CLASS) : 0;
	/* This hook cannot refuse, but a socket that is not multi-level hears no other class. */
	*class = client == NO_CLASS ? failure(CLASS_TOP) : client | PRIV_SOCK | SOCKET_ANSWERS;
}

/* Runs after the kernel has answered. Any other socket keeps SELinux's or AppArmor's answer. */
SEC("cgroup/getsockopt")
int on_getsockopt(struct bpf_sockopt *call)
{
	volatile int *length = &call->optlen, *result = &call->retval;
	u8 *answer = call->optval, *end = call->optval_end;
	char text[LONGEST_ANSWER] = {};
	u64 numbers[2];
	u32 class = 0;
	s64 size;

	if (call->level == SOL_SOCKET && call->optname == SO_PEERSEC)
		class = class_of_sock(call->sk);
	if (!(class & SOCKET_ANSWERS)) {
		/* Only a page of a longer answer is here, and 0 tells the kernel to keep its own. */
		if (*length > (s64)(address(end) - address(answer)))
			*length = 0;
		return 1;
	}
	numbers[0] = label_of_class(class)->level;
	numbers[1] = label_of_class(class)->categories;
	size = bpf_snprintf(text, sizeof(text), "%llu:0:0x%llx", numbers, sizeof(numbers));
#pragma unroll
	for (u32 at = 0; at < sizeof(text); at++) {
		if (size <= 0 || answer + at + 1 > end)
			break;
		answer[at] = text[at];
		if (at + 1 == size) {
			*length = size;
			*result = 0;
			return 1;
		}
	}
	bpf_set_retval(size <= 0 ? failure(-ENOMEM) : -ERANGE);
	return 0;
}
