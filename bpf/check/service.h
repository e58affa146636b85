/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The ways across labels that a stock service needs. They are looked at only once the rule has
 * refused an access, and reach no further than the places that the agent has listed.
 */
#pragma once
#include "check/engine.h"

static __always_inline bool has_suffix(u64 dentry, const char *suffix, const u32 length)
{
	u32 whole = READ(dentry, dentry, d_name.hash_len) >> 32;
	u64 end = READ(dentry, dentry, d_name.name) + whole;

	return whole >= length && peek(end - length, 1) == '.' &&
	       peek(end - 4, 4) == *(const u32 *)(suffix + length - 4);
}

#define HAS_SUFFIX(dentry, suffix) has_suffix(dentry, suffix, sizeof(suffix) - 1)

/* A keeper is unclassified, so whatever it reads it could write down. It reads little. */
static __always_inline bool keeper_may_read(enum keeper keeper, u32 place, u64 inode, u64 dentry)
{
	if (type_of(inode) != S_IFREG)
		return false;
	if (place == PLACE_PID_FILE || HAS_SUFFIX(dentry, ".pid"))
		return READ(inode, inode, i_size) <= PID_FILE_SIZE;
	/* PostgreSQL's package looks up the version of each cluster's catalogue. */
	if (keeper == KEEPER_OF_PACKAGES)
		return HAS_SUFFIX(dentry, ".conf") || IS_NAMED(dentry, "pg_control");
	return keeper == KEEPER_OF_LOGS && (place == PLACE_LOG_TREE || place == PLACE_LOG_FILE);
}

__noinline u32 lent_place(u64 directory, u32 lent_to)
{
	struct place_key key = { .lent_to = lent_to };

	identify_real(directory, &key.directory);
	return place_at(&key);
}

/* For the host's own subjects. */
__noinline int is_kept(u64 inode, u64 dentry, u32 object, u32 access)
{
	u64 task = bpf_get_current_task();
	u32 *service = is_managers_child(task) ? current_service() : 0;
	enum keeper keeper;
	u32 place;

	/* On its way to a service's command, it enters the directory and opens the program. */
	if (service && !decide(*service, object, access))
		return true;
	/* systemd-notify waits for the manager to receive a pipe and close it. */
	if (magic_of(READ(inode, inode, i_sb)) == PIPEFS_MAGIC)
		return READ(task_struct, task, tgid) == 1 && !(access & ACCESS_READ);
	keeper = opaque(current_keeper());
	if (!keeper || !integrity_dominates(SETTING(system), object))
		return false;
	if (keeper == KEEPER_OF_CONTAINERS)
		return is_engines_business(inode, dentry, object, access);
	place = place_of(dentry, MAX_DEPTH);
	if (is_containers(place))
		return false;
	/* Rotated logs have names without end, so beside the log they are known by their class. */
	if (!place && keeper == KEEPER_OF_LOGS && type_of(inode) == S_IFREG &&
	    lent_place(READ(dentry, READ(dentry, dentry, d_parent), d_inode),
		       PLACE_LENT_FOR_LOGS | (object & CLASS_MASK)))
		return !(access & ACCESS_EXEC);
	if (!place || !same_class(place, object) || access & ACCESS_EXEC)
		return false;
	return !(access & ACCESS_READ) || access & ACCESS_META || type_of(inode) == S_IFDIR ||
	       keeper_may_read(keeper, place & PLACE_MASK, inode, dentry);
}

/*
 * The kernel asks about a directory before it tells which entry is to change, so a service passes
 * here for any name, and check_entry_name() lets only its own through.
 */
static __always_inline bool is_lent(u32 subject, u64 inode, u32 access)
{
	return (access & ~ACCESS_NOBLOCK) == ACCESS_WRITE &&
	       lent_place(inode, PLACE_LENT | (subject & LABEL_MASK)) && is_service(subject);
}

/* Only inode_permission gives no dentry. */
static __always_inline bool is_excused_for_service(u32 subject, u64 inode, u64 dentry, u32 object,
						   u32 access)
{
	if (!is_hosts(subject))
		return !dentry && is_lent(subject, inode, access);
	return is_kept(inode, dentry ?: dentry_of(inode), object, access);
}

/*
 * journald asks about every process that logs, and does without an answer. It gets none, since it
 * would store the command line, but that is no event.
 */
static __always_inline bool is_journal(u32 subject)
{
	u64 name = bpf_get_current_task() + OFFSET(task_struct, comm);

	return subject & PRIV_SYSTEM && peek(name, 8) == *(const u64 *)"systemd-" &&
	       peek(name + 8, 8) == *(const u64 *)"journal" && !uid_of(bpf_get_current_task());
}

/* Whether a message to the socket with this name is a service telling the manager how it is. */
static __always_inline bool is_notification(u64 dentry)
{
	return is_service(current_subject()) && place_of(dentry, 0) == PLACE_NOTIFY;
}
