/* SPDX-License-Identifier: GPL-2.0 */
/* The hot path: the common cases of decide(), from the cache alone. False means "ask decide()". */
#pragma once
#include "label/inherit.h"

/* Whoever dominates an object that has none of these may read it. */
#define NOT_PLAIN (NOT_CACHED | FLAG_SSI | FLAG_SEALED)

static __always_inline bool allowed_as_equal(u64 subject, u32 object)
{
	/* Classes must agree in every bit, the rest in those that the object has set. */
	u32 differing = ((subject & LABEL_MASK) ^ object) & (object | CLASS_MASK);

	return !has_any(subject, NOT_CACHED) &&
	       !has_any(differing, LABEL_MASK | FLAG_FIXED | FLAG_UNSURE);
}

static __always_inline bool allowed_to_read(u64 subject, u64 object)
{
	if (!has_any(subject ^ object, NOT_CACHED | CLASS_MASK))
		return true;
	return !has_any(subject, NOT_CACHED) &&
	       (!unless_dominates(subject, object) || has_any(object, FLAG_CCNR));
}

/* The object is a word from cache_probe(). A hit saves asking whether labels differ at all. */
static __always_inline bool word_allows(u64 task, u32 epoch, u64 object, u32 access)
{
	if (!(access & ACCESS_WRITE)) {
		if (!has_any(object, NOT_PLAIN | CLASS_MASK))
			return true;
		if (!has_any(object, NOT_PLAIN))
			return allowed_to_read(cache_probe(task, epoch), object);
	}
	if (has_any(object, NOT_CACHED))
		return !labels_differ();
	return allowed_as_equal(cache_probe(task, epoch), object);
}

static __always_inline bool cache_allows(u64 task, u64 inode, u32 access)
{
	u32 epoch = SETTING(epoch);

	return word_allows(task, epoch, cache_probe(inode, epoch), access);
}

static __always_inline bool plainly_allowed(u64 inode, u32 access)
{
	return cache_allows(bpf_get_current_task(), inode, access);
}

/* cache_allows() for a file that may be met for the first time, or first since a relabel. */
static __always_inline bool cache_allows_name(u64 task, const struct dentry *dentry, u32 access)
{
	const struct inode *inode = dentry->d_inode;
	u32 epoch = SETTING(epoch);
	u64 object = cache_probe(address(inode), epoch);

	if (has_any(object, NOT_CACHED)) {
		if (!labels_differ())
			return true;
		object = inherit(dentry, inode, epoch);
	}
	return word_allows(task, epoch, object, access);
}

/* The same for an open file. A miss is rarer there, and so is left to a function. */
static __always_inline bool cache_allows_file(u64 task, const struct file *file,
					      const struct inode *inode, u32 access)
{
	u32 epoch = SETTING(epoch);
	u64 object = cache_probe(address(inode), epoch);

	if (has_any(object, NOT_CACHED)) {
		if (!labels_differ())
			return true;
		object = inherit_for_file(file->f_path.dentry, inode);
		task = bpf_get_current_task();
		epoch = SETTING(epoch);
	}
	return word_allows(task, epoch, object, access);
}
