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

/* Returns the serial number of the stream at a descriptor of the current task, or 0. */
__noinline u32 hand_over(u32 fd, u32 launcher)
{
	u64 table = READ(files_struct, READ(task_struct, bpf_get_current_task(), files), fdt);
	u64 inode = READ(file, peek(READ(fdtable, table, fd) + fd * 8ull, 8), f_inode);
	union note fresh = {}, *note;

	if (!inode || !is_stream(inode))
		return 0;
	fresh.stream.launcher = launcher & LABEL_MASK;
	fresh.stream.serial = COUNT(stream_serial, 1) + 1;
	if (fresh.stream.serial && !note_get(inode, NOTE_STREAM))
		add_charged_note(inode, NOTE_STREAM, &fresh);
	note = note_get(inode, NOTE_STREAM);
	return note ? note->stream.serial : failure(0);
}
