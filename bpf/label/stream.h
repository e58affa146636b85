/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Streams handed over. The inode gets a serial number, and the session holds the numbers of its
 * three. An address or inode number would not do: a later terminal can reuse both.
 */
#pragma once
#include "label/charged_note.h"
#include "label/rule.h"
#include "label/subject.h"

static __always_inline bool is_terminal(u64 inode)
{
	u32 device = READ(inode, inode, i_rdev);

	switch (MAJOR(device)) {
	case 4:		  /* consoles and serial ports */
	case 136 ... 143: /* pseudo-terminals */
	case 166:	  /* USB modems */
	case 188:	  /* USB serial */
	case 204:	  /* other serial ports, such as ttyAMA */
	case 229:	  /* hypervisor consoles */
		return true;
	}
	return device == MKDEV(5, 1); /* /dev/console */
}

static __always_inline bool is_stream(u64 inode)
{
	u32 type = type_of(inode);

	return type == S_IFIFO || type == S_IFSOCK || (type == S_IFCHR && is_terminal(inode));
}

/* Whether the inode was handed over to the current task's session. */
static __always_inline int holds_stream(u64 inode)
{
	struct task_labels *labels = labels_of(bpf_get_current_task());
	union note *note = note_get(inode, NOTE_STREAM);

	if (!labels || !note)
		return false;
	return note->stream.serial == labels->streams[0] ||
	       note->stream.serial == labels->streams[1] ||
	       note->stream.serial == labels->streams[2];
}

static __always_inline u64 inode_at(u32 fd)
{
	u64 table = READ(files_struct, READ(task_struct, bpf_get_current_task(), files), fdt);

	return READ(file, peek(READ(fdtable, table, fd) + fd * 8ull, 8), f_inode);
}

/* Numbers the stream at a descriptor of the current task, if any. Returns 0 or a negative errno. */
COMMON int reserve_stream(u32 fd, u32 launcher)
{
	u64 inode = inode_at(fd);
	union note fresh = {};

	if (!inode || !is_stream(inode) || note_get(inode, NOTE_STREAM))
		return 0;
	fresh.stream.launcher = launcher & LABEL_MASK;
	fresh.stream.serial = COUNT(stream_serial, 1) + 1;
	return fresh.stream.serial ? add_charged_note(inode, NOTE_STREAM, &fresh)
				   : failure(-EAGAIN);
}

/* Returns 0 unless the descriptor has a stream that has been reserved. */
__noinline u32 serial_of_stream(u32 fd)
{
	union note *note = note_get(inode_at(fd), NOTE_STREAM);

	return note ? note->stream.serial : 0;
}
