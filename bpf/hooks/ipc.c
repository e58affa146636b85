// SPDX-License-Identifier: GPL-2.0
/* System V queues, semaphores and shared memory, and keys: their creator's classification. */
#include "check/file.h"
#include "label/charged_note.h"

#define IPC_RMID 0
#define IPC_SET 1
#define SHM_LOCK 11
#define SHM_UNLOCK 12
#define S_IWUGO 0222

#define KEY_ALLOC_NOT_IN_QUOTA 0x02
#define KEY_ALLOC_UID_KEYRING 0x10
#define KEY_POSSESSED 1ull
#define KEYRING_NAME 0x676e697279656bull /* "keyring" */

#define KEY_NEED(what) bpf_core_enum_value(enum key_need_perm, KEY_NEED_##what)

COMMON int label_ipc(u64 object, int over_quota)
{
	union note note = {};

	note.ipc.label = current_subject() & CLASS_MASK;
	/* The hook that frees one may have been skipped. */
	drop_charged_note(object, NOTE_IPC);
	return note.ipc.label && add_charged_note(object, NOTE_IPC, &note) ? over_quota : 0;
}

COMMON int decide_ipc(u64 task, u64 object, u32 id, u32 access)
{
	struct event_facts facts = { .kind = OBJECT_IPC, .peer = id, .access = access };
	union note *note;

	if (!labels_differ() || !object)
		return 0;
	note = note_get(object, NOTE_IPC);
	facts.object = note ? note->ipc.label : 0;
	facts.subject = subject_of(task);
	facts.no_process = task != bpf_get_current_task();
	facts.rule = decide(facts.subject, facts.object, access);
	return facts.rule ? deny(&facts, -EACCES) : 0;
}

/* The object is NULL for the commands that ask about the system's limits. */
static __always_inline int check_ipc(const struct kern_ipc_perm *object, bool writes)
{
	u64 at = address(object);

	return decide_ipc(bpf_get_current_task(), at, READ(kern_ipc_perm, at, id),
			  writes ? ACCESS_WRITE : ACCESS_READ);
}

#define IPC_LIFETIME(kind)                                            \
	HOOK(kind##_alloc_security, struct kern_ipc_perm *object)     \
	{                                                             \
		return label_ipc(address(object), -ENOSPC);           \
	}                                                             \
	VOID_HOOK(kind##_free_security, struct kern_ipc_perm *object) \
	{                                                             \
		drop_charged_note(address(object), NOTE_IPC);         \
	}

IPC_LIFETIME(msg_queue)
IPC_LIFETIME(sem)
IPC_LIFETIME(shm)

/* Asked for every get, send, receive, attach and semaphore operation. */
HOOK(ipc_permission, struct kern_ipc_perm *object, short mode)
{
	return check_ipc(object, mode & S_IWUGO);
}

HOOK(msg_queue_msgctl, struct kern_ipc_perm *queue, int command)
{
	return check_ipc(queue, command == IPC_RMID || command == IPC_SET);
}

HOOK(sem_semctl, struct kern_ipc_perm *set, int command)
{
	return check_ipc(set, command == IPC_RMID || command == IPC_SET);
}

HOOK(shm_shmctl, struct kern_ipc_perm *segment, int command)
{
	return check_ipc(segment, command == IPC_RMID || command == IPC_SET ||
					  command == SHM_LOCK || command == SHM_UNLOCK);
}

/* Taking a message changes the queue. The kernel passes over one that is refused. */
HOOK(msg_queue_msgrcv, struct kern_ipc_perm *queue, void *message, struct task_struct *receiver,
     long type, int mode)
{
	return decide_ipc(address(receiver), address(queue), queue->id, ACCESS_READ | ACCESS_WRITE);
}

/* The kernel makes a user's keyrings, and its registers of them, for whoever asks first. */
static __always_inline bool is_common_keyring(u64 key, u64 flags)
{
	if (peek(READ(key_type, READ(key, key, type), name), 8) != KEYRING_NAME)
		return false;
	return flags & (KEY_ALLOC_UID_KEYRING | KEY_ALLOC_NOT_IN_QUOTA) ||
	       peek(READ(key, key, description), 1) == '.';
}

HOOK(key_alloc, struct key *key, const struct cred *cred, u64 flags)
{
	if (!is_common_keyring(address(key), flags))
		return label_ipc(address(key), -EDQUOT);
	drop_charged_note(address(key), NOTE_IPC);
	return 0;
}

/* Not every kernel has a key_free hook. */
SEC("fentry/security_key_free")
int on_key_free(u64 *ctx)
{
	drop_charged_note(address((void *)ctx[0]), NOTE_IPC);
	return 0;
}

HOOK(key_permission, void *reference, const struct cred *cred, int need)
{
	/* The reference points to an undefined type, which the verifier will not load. */
	u64 key = peek(address(ctx), 8) & ~KEY_POSSESSED;
	bool writes = need == KEY_NEED(WRITE) || need == KEY_NEED(SETATTR);

	if (need == KEY_NEED(UNLINK)) /* a write to the keyring, which is asked about separately */
		return 0;
	return decide_ipc(bpf_get_current_task(), key, READ(key, key, serial),
			  writes ? ACCESS_WRITE : ACCESS_READ);
}
