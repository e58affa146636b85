/*
 * The measured process. Each line of its input is
 *
 *	WORKLOAD BATCHES COUNT FILES [TEXT]
 *
 * and it answers with the nanoseconds that each batch of COUNT operations took. The operations go
 * round FILES files, whose paths are TEXT and a number. A TEXT with % in it is a format for the numbers
 * of a directory and a file, and then only this process's own time counts. It is C because Go cannot fork, and is compiled in the guest.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <time.h>
#include <unistd.h>

#define MAX_FILES 1000000
#define FILES_PER_DIR 1000
#define MAX_BATCHES 16

static char (*paths)[40];
static int fds[FILES_PER_DIR];
static char *text;
static char byte;

static void fail(const char *what)
{
	fprintf(stderr, "worker: %s (%s): %s\n", what, text, strerror(errno));
	exit(1);
}

static void reap(pid_t child)
{
	int status;

	if (child < 0 || waitpid(child, &status, 0) != child || status)
		fail("child");
}

static void do_read(int file)
{
	if (pread(fds[file], &byte, 1, 0) != 1)
		fail("pread");
}

static void do_write(int file)
{
	if (pwrite(fds[file], &byte, 1, 0) != 1)
		fail("pwrite");
}

static void do_open(int file)
{
	if (close(open(paths[file], O_RDONLY)))
		fail("open");
}

static void do_stat(int file)
{
	struct stat status;

	if (stat(paths[file], &status))
		fail("stat");
}

static void do_create(int file)
{
	if (close(open(paths[file], O_WRONLY | O_CREAT | O_EXCL, 0600)) || unlink(paths[file]))
		fail("create");
}

static void do_touch(int file)
{
	if (access(paths[file], F_OK) && mknod(paths[file], S_IFREG | 0644, 0))
		fail("touch");
}

/*
 * 7.3 walks faster through a directory that it knows to have no ACL. It does not know that of one with
 * any attribute that it has read from the disk, until somebody asks.
 */
static void do_ask_acls(int file)
{
	char *path = paths[file];

	for (char *end; (end = strrchr(path, '/')) != path;) {
		*end = 0;
		if (getxattr(path, "system.posix_acl_access", NULL, 0) >= 0 || errno != ENODATA)
			fail("getxattr");
	}
}

static void do_fork(int file)
{
	pid_t child = fork();

	if (!child)
		_exit(0);
	reap(child);
}

static void do_exec(int file)
{
	pid_t child = fork();

	if (!child)
		_exit(execl(paths[file], "true", NULL));
	reap(child);
}

static void do_socket(int file)
{
	if (write(fds[0], &byte, 1) != 1 || read(fds[0], &byte, 1) != 1)
		fail("round trip");
}

static void do_shell(int file)
{
	if (system(text))
		fail("command");
}

static void do_refused(int file)
{
	if (open(text, O_RDONLY) >= 0 || errno != EACCES)
		fail("open was not refused");
}

static pid_t start_echo(void)
{
	pid_t child;

	if (socketpair(AF_UNIX, SOCK_STREAM, 0, fds) || (child = fork()) < 0)
		fail("echo");
	close(fds[child ? 1 : 0]);
	if (child)
		return child;
	while (read(fds[1], &byte, 1) == 1 && write(fds[1], &byte, 1) == 1)
		;
	_exit(0);
}

static long long now(void)
{
	struct timespec time;

	clock_gettime(strchr(text, '%') ? CLOCK_THREAD_CPUTIME_ID : CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000ll + time.tv_nsec;
}

static void measure(void (*operation)(int), int batches, int count, int files)
{
	int opened = operation == do_read || operation == do_write ? files : 0;
	pid_t echo = operation == do_socket ? start_echo() : 0;
	long long times[MAX_BATCHES + 1];

	paths = realloc(paths, files * sizeof(*paths));
	if (!paths || opened > FILES_PER_DIR)
		fail("too many files");
	for (int i = 0; i < files; i++)
		if (strchr(text, '%'))
			snprintf(paths[i], sizeof(*paths), text, i / FILES_PER_DIR,
				 i % FILES_PER_DIR);
		else
			snprintf(paths[i], sizeof(*paths), "%s%03d", text, i);
	for (int i = 0; i < opened; i++)
		fds[i] = open(paths[i], operation == do_read ? O_RDONLY : O_RDWR);
	usleep(50000); /* lets whoever sent the line go back to sleep */
	times[0] = now();
	for (int batch = 1; batch <= batches; batch++) {
		for (int i = 0; i < count; i++)
			operation(i % files);
		times[batch] = now();
	}
	for (int i = 0; i < opened; i++)
		close(fds[i]);
	if (echo) {
		close(fds[0]);
		reap(echo);
	}
	for (int batch = 1; batch <= batches; batch++)
		printf("%lld%c", times[batch] - times[batch - 1], batch < batches ? ' ' : '\n');
	fflush(stdout);
}

static const struct {
	const char *name;
	void (*operation)(int);
} workloads[] = {
	{ "read", do_read },	 { "write", do_write },
	{ "open", do_open },	 { "stat", do_stat },
	{ "create", do_create }, { "fork", do_fork },
	{ "exec", do_exec },	 { "socket", do_socket },
	{ "shell", do_shell },	 { "refused", do_refused },
	{ "touch", do_touch },	 { "acls", do_ask_acls },
	{ NULL, NULL },
};

int main(void)
{
	char line[1024], name[16];

	while (fgets(text = line, sizeof(line), stdin)) {
		int batches, count, files, used, i = 0;

		line[strcspn(line, "\n")] = 0;
		errno = EINVAL;
		if (sscanf(line, "%15s %d %d %d %n", name, &batches, &count, &files, &used) != 4 ||
		    batches < 1 || batches > MAX_BATCHES || files < 1 || files > MAX_FILES)
			fail("request");
		while (workloads[i].name && strcmp(workloads[i].name, name))
			i++;
		if (!workloads[i].name)
			fail("workload");
		text = line + used;
		measure(workloads[i].operation, batches, count, files);
	}
	return 0;
}
