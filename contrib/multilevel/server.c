// SPDX-License-Identifier: Apache-2.0
/*
 * A multi-level server. It runs a command for each client, at the client's classification and with
 * the connection as its standard streams, so the kernel decides what each may read.
 *
 *	cc -o multilevel server.c
 *	macagent exec --label 0 --priv priv_sock,setmac -- ./multilevel 7000 cat /srv/tanks/plan.txt
 *
 * In place of a TCP port it takes the path of a Unix socket.
 */
#include <err.h>
#include <netinet/in.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define MOST_ARGUMENTS 64

static int listen_at(const void *address, socklen_t size)
{
	int listener = socket(((const struct sockaddr *)address)->sa_family, SOCK_STREAM, 0);

	if (listener < 0 || bind(listener, address, size) || listen(listener, SOMAXCONN))
		err(1, "listen");
	return listener;
}

static int open_listener(const char *where)
{
	struct sockaddr_in6 any = { .sin6_family = AF_INET6 }; /* takes IPv4 too */
	struct sockaddr_un name = { .sun_family = AF_UNIX };
	char *end;
	long port = strtol(where, &end, 10);

	if (where[0] == '/' && strlen(where) < sizeof(name.sun_path)) {
		strcpy(name.sun_path, where);
		return listen_at(&name, sizeof(name));
	}
	if (*end || port < 1 || port > 65535)
		errx(2, "give a port from 1 to 65535, or a short absolute path");
	any.sin6_port = htons(port);
	return listen_at(&any, sizeof(any));
}

static void serve(int client, char **command, int words)
{
	char label[256] = "";
	char *launch[MOST_ARGUMENTS + 6] = { "macagent", "exec", "--label", label, "--" };
	socklen_t size = sizeof(label) - 1;
	int matched = 0;

	/* Without priv_sock this fails, or is SELinux's or AppArmor's answer. */
	if (!getsockopt(client, SOL_SOCKET, SO_PEERSEC, label, &size))
		sscanf(label, "%*u:0:0x%*x%n", &matched);
	if (!matched || label[matched])
		errx(1, "a client's label is not known: start this server with priv_sock");

	/* Errors too: the server's own stderr must not get what is said at a client's label. */
	for (int stream = 0; stream < 3; stream++)
		if (dup2(client, stream) < 0)
			err(1, "dup2");
	close(client);
	signal(SIGCHLD, SIG_DFL);
	memcpy(launch + 5, command, words * sizeof(*command));
	execvp(launch[0], launch);
	err(1, "%s", launch[0]);
}

int main(int argc, char **argv)
{
	int listener;

	if (argc < 3 || argc - 2 > MOST_ARGUMENTS)
		errx(2, "usage: multilevel PORT|PATH COMMAND [ARGUMENT...]");
	listener = open_listener(argv[1]);
	signal(SIGCHLD, SIG_IGN); /* no child has to be waited for */
	for (;;) {
		int client = accept(listener, NULL, NULL);

		if (client < 0) {
			warn("accept");
			sleep(1);
			continue;
		}
		if (fork() == 0) {
			close(listener);
			serve(client, argv + 2, argc - 2);
		}
		close(client);
	}
}
