/*
 * inherit HOW COMMAND...
 *
 * Makes a descendant in the way named. The descendant prints whether it may write the files in
 * $OWN and $OTHER, before any exec could have put a label right, and then runs COMMAND.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static char **command;

static void probe(const char *variable)
{
	const char *verdict = open(getenv(variable), O_WRONLY) < 0 ? "refused\n" : "allowed\n";

	if (write(1, verdict, strlen(verdict)) < 0)
		_exit(3);
}

static void *probe_both(void *unused)
{
	probe("OWN");
	probe("OTHER");
	return unused;
}

static void *probe_and_exec(void *unused)
{
	probe_both(unused);
	execv(command[0], command);
	_exit(4);
}

static int join(void *(*body)(void *))
{
	pthread_t thread;

	return pthread_create(&thread, NULL, body, NULL) || pthread_join(thread, NULL);
}

static int reap(pid_t child)
{
	int status;

	return child < 0 || waitpid(child, &status, 0) < 0 || status;
}

/* The grandchild acts only once it is an orphan in a session of its own. */
static int double_fork(void)
{
	pid_t child = fork();

	if (child)
		return reap(child);
	child = getpid();
	if (setsid() < 0 || fork())
		_exit(0);
	while (getppid() == child)
		sched_yield();
	probe_and_exec(NULL);
	return 1;
}

int main(int argc, char **argv)
{
	const char *how = argc > 2 ? argv[1] : "";
	pid_t child;

	command = argv + 2;
	if (!strcmp(how, "fork")) {
		if (!(child = fork()))
			probe_and_exec(NULL);
		return reap(child);
	}
	if (!strcmp(how, "vfork")) {
		if (!(child = vfork()))
			probe_and_exec(NULL);
		return reap(child);
	}
	if (!strcmp(how, "thread"))
		return join(probe_both) || execv(command[0], command);
	if (!strcmp(how, "exec-from-thread"))
		return join(probe_and_exec);
	if (!strcmp(how, "double-fork"))
		return double_fork();
	if (!strcmp(how, "setuid"))
		return setuid(1000) || probe_and_exec(NULL);
	if (!strcmp(how, "setuid-file"))
		return getuid() == 0 || setuid(0) || probe_and_exec(NULL);
	if (!strcmp(how, "user-namespace"))
		return unshare(CLONE_NEWUSER) || probe_and_exec(NULL);
	return 2;
}
