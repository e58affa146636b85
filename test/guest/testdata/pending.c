/*
 * A login program between asking for a label and the exec that gives it.
 *
 *	pending WORD write UID PATH	becomes the user and opens the file for writing
 *	pending WORD outlive WHEN	forks "before" or "after" asking, and executes; the child says
 *					whether it was told of its parent's death
 */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#define PIDFD_OPEN 434

/* As in bpf/abi/calls.h, which the guest does not have. */
enum {
	CALL_MAGIC = 0x4d414341,
	CALL_LABEL_NEXT_EXEC = 1,
	CALL_DONE = EINPROGRESS
};

static volatile sig_atomic_t told;

static void note(int signal)
{
	told = 1;
}

static void fork_watcher(void)
{
	struct pollfd parent = { .fd = syscall(PIDFD_OPEN, getpid(), 0), .events = POLLIN };
	int ready[2];
	char byte;

	if (parent.fd < 0 || pipe(ready))
		exit(2);
	if (fork()) {
		read(ready[0], &byte, 1);
		return;
	}
	signal(SIGUSR1, note);
	prctl(PR_SET_PDEATHSIG, SIGUSR1);
	write(ready[1], "", 1);
	while (poll(&parent, 1, -1) < 0)
		;
	puts(told ? "told" : "not told");
	exit(0);
}

int main(int argc, char **argv)
{
	if (!strcmp(argv[3], "before"))
		fork_watcher();
	prctl(CALL_MAGIC, CALL_LABEL_NEXT_EXEC, strtoul(argv[1], NULL, 10), 0UL, 0UL);
	if (errno != CALL_DONE)
		return 2;
	if (!strcmp(argv[3], "after"))
		fork_watcher();
	if (!strcmp(argv[2], "outlive"))
		execlp("true", "true", NULL);
	else if (!setuid(atoi(argv[3])) && open(argv[4], O_WRONLY) >= 0)
		return 0;
	perror(argv[2]);
	return 1;
}
