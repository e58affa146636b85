/*
 * One end of the benchmark's traffic. The guest's clock counts instructions, and one of the two
 * ends can always run, so a client's figure is the whole cost to both.
 *
 *	worker serve PORT
 *	worker udp|tcp ADDRESS PORT
 */
#include <arpa/inet.h>
#include <err.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define BATCHES 6 /* the first only warms up */
#define ROUND_TRIPS 1000
#define DATAGRAM 64
#define MEGABYTES 16
#define SOCKET_BUFFER (200 << 10)

static char buffer[64 << 10];

static long must(long result, const char *what)
{
	if (result < 0)
		err(1, "%s", what);
	return result;
}

static long now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000L + time.tv_nsec;
}

/* Buffers that the kernel tunes as it goes would make each batch cost something else. */
static int new_socket(int type)
{
	int fd = must(socket(AF_INET, type, 0), "socket"), size = SOCKET_BUFFER;

	must(setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &size, sizeof(size)), "setsockopt");
	must(setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof(size)), "setsockopt");
	return fd;
}

/* Otherwise a stream settles into one of several patterns of switching, which differ by a sixth. */
static void run_until_blocked(void)
{
	struct sched_param priority = { 1 };

	must(sched_setscheduler(0, SCHED_FIFO, &priority), "sched_setscheduler");
}

static void echo_datagrams(int fd)
{
	for (;;) {
		struct sockaddr_in from;
		socklen_t size = sizeof(from);
		long got = must(recvfrom(fd, buffer, DATAGRAM, 0, (void *)&from, &size), "receive");

		must(sendto(fd, buffer, got, 0, (void *)&from, size), "answer");
	}
}

/* Says when each batch has come. */
static void swallow_streams(int listener)
{
	run_until_blocked();
	for (;;) {
		int fd = must(accept(listener, NULL, NULL), "accept");

		for (long got, total = 0; (got = must(read(fd, buffer, sizeof(buffer)), "read"));)
			if ((total += got) % (MEGABYTES << 20) == 0)
				must(write(fd, "", 1), "write");
		close(fd);
	}
}

/* Returns once it listens. */
static void serve(struct sockaddr_in *address)
{
	int udp = new_socket(SOCK_DGRAM);
	int tcp = new_socket(SOCK_STREAM);

	must(bind(udp, (void *)address, sizeof(*address)), "bind");
	must(bind(tcp, (void *)address, sizeof(*address)), "bind");
	must(listen(tcp, 1), "listen");
	if (!must(fork(), "fork"))
		echo_datagrams(udp);
	if (!must(fork(), "fork"))
		swallow_streams(tcp);
}

/* Each of these returns how many operations it made. */
static int round_trips(int fd)
{
	for (int i = 0; i < ROUND_TRIPS; i++) {
		must(send(fd, buffer, DATAGRAM, 0), "send");
		must(recv(fd, buffer, DATAGRAM, 0), "receive");
	}
	return ROUND_TRIPS;
}

static int stream(int fd)
{
	for (long left = MEGABYTES << 20; left;)
		left -= must(write(fd, buffer, left < sizeof(buffer) ? left : sizeof(buffer)),
			     "write");
	must(read(fd, buffer, 1), "read");
	return MEGABYTES;
}

int main(int argc, char **argv)
{
	struct sockaddr_in address = { AF_INET, htons(atoi(argv[argc - 1])) };
	int fd, tcp;

	if (argc == 3 && !strcmp(argv[1], "serve")) {
		serve(&address);
		return 0;
	}
	if (argc != 4 || inet_pton(AF_INET, argv[2], &address.sin_addr) != 1)
		errx(2, "usage: worker serve PORT | udp ADDRESS PORT | tcp ADDRESS PORT");
	alarm(60); /* a lost datagram */
	tcp = !strcmp(argv[1], "tcp");
	if (tcp)
		run_until_blocked();
	fd = new_socket(tcp ? SOCK_STREAM : SOCK_DGRAM);
	must(connect(fd, (void *)&address, sizeof(address)), "connect");
	for (int batch = 0; batch < BATCHES; batch++) {
		long began = now(), count = tcp ? stream(fd) : round_trips(fd);

		if (batch)
			printf(" %ld", (now() - began) / count);
	}
	puts("");
	return 0;
}
