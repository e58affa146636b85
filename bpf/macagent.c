// SPDX-License-Identifier: GPL-2.0
/*
 * The one translation unit. Each file below guards one kind of thing. A folder includes only from
 * itself and those before it: abi, base, label, audit, overlay, check, net, hooks.
 */
#include "hooks/capability.c"
#include "hooks/client.c"
#include "hooks/container.c"
#include "hooks/content.c"
#include "hooks/coredump.c"
#include "hooks/directory.c"
#include "hooks/disk.c"
#include "hooks/fcntl.c"
#include "hooks/file.c"
#include "hooks/inode.c"
#include "hooks/ioctl.c"
#include "hooks/ipc.c"
#include "hooks/labeller.c"
#include "hooks/metadata.c"
#include "hooks/mount.c"
#include "hooks/namespace.c"
#include "hooks/overlay.c"
#include "hooks/packet.c"
#include "hooks/quota.c"
#include "hooks/reply.c"
#include "hooks/screen.c"
#include "hooks/session.c"
#include "hooks/socket.c"
#include "hooks/task.c"
#include "hooks/unix.c"

char licence[] SEC("license") = "GPL";

/* Keeps these types in BTF, from which the Go side is generated. */
void (*exported_types)(struct event, struct store_request, enum event_type, enum object_kind,
		       enum word, enum flag, enum privilege, enum fs_kind, enum guard, enum call,
		       enum differ, enum limit, struct shares, struct charge, enum table,
		       enum scope, enum note_topic) SEC(".signatures");
void (*exported_for_services)(enum place, enum keeper) SEC(".signatures");
void (*exported_for_containers)(struct engine_state, enum engines_flag, enum verdict)
	SEC(".signatures");
void (*exported_network_types)(enum format, enum fault, enum side) SEC(".signatures");
