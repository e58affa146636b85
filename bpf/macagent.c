// SPDX-License-Identifier: GPL-2.0
/* The one translation unit. Each file below guards one kind of thing. */
#include "content.c"
#include "coredump.c"
#include "directory.c"
#include "file.c"
#include "inode.c"
#include "ioctl.c"
#include "ipc.c"
#include "kernel.c"
#include "metadata.c"
#include "mount.c"
#include "net.c"
#include "overlay.c"
#include "query.c"
#include "session.c"
#include "socket.c"
#include "task.c"

char licence[] SEC("license") = "GPL";

/* Keeps these types in BTF, from which the Go side is generated. */
void (*exported_types)(struct event, struct awaited_record, enum event_type, enum object_kind,
		       enum word, enum flag, enum privilege, enum fs_kind, enum guard, enum call,
		       enum limit) SEC(".signatures");
