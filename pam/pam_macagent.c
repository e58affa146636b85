/*
 * Gives a PAM session its label.
 *
 * A label and a mount namespace can only be taken by the login program itself,
 * so this module does those two things and nothing else. "macagent pam" makes
 * every decision and answers with one instruction a line:
 *
 *	say TEXT	show TEXT to the user
 *	ask TEXT	ask the user for a label
 *	bind DIR	remember DIR ...
 *	onto DIR	... and mount it here, for this session alone
 *	label WORD	start the session's programs at this label
 *	at-fork		do the above in children of this process, not in it
 *	refuse TEXT	no session
 *	done		go ahead; without this line the session is refused
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <pwd.h>
#include <sched.h>
#include <spawn.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#include <security/pam_ext.h>
#include <security/pam_modules.h>
#include <security/pam_modutil.h>

#include "../bpf/abi/calls.h"

#define HELPER "/usr/bin/macagent"
#define OFFERED "macagent-offered"
#define MAX_BINDS 20
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

struct plan {
	struct {
		char source[PATH_MAX], target[PATH_MAX];
	} binds[MAX_BINDS];
	size_t bind_count;
	unsigned long word;
	bool labelled, at_fork;
};

/* What the next fork has to carry out. Fork handlers take no argument. */
static struct plan deferred;

/* Returns the step that failed, with errno set, or NULL. */
static const char *carry_out(const struct plan *plan)
{
	if (plan->bind_count &&
	    (unshare(CLONE_NEWNS) || mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL)))
		return "a mount namespace";
	for (size_t i = 0; i < plan->bind_count; i++)
		if (mount(plan->binds[i].source, plan->binds[i].target, NULL, MS_BIND, NULL))
			return plan->binds[i].target;
	/* A BPF hook cannot make prctl return 0, so this errno is how it agrees. */
	if (plan->labelled &&
	    (!prctl(CALL_MAGIC, CALL_LABEL_NEXT_EXEC, plan->word, 0UL, 0UL) || errno != CALL_DONE))
		return "the label";
	return NULL;
}

static void after_fork(void)
{
	const char *failed = deferred.at_fork ? carry_out(&deferred) : NULL;

	if (failed) {
		syslog(LOG_AUTHPRIV | LOG_ERR, "pam_macagent: cannot set up %s: %m", failed);
		_exit(EXIT_FAILURE);
	}
	deferred.at_fork = false;
}

static int refuse(pam_handle_t *pamh, const char *why)
{
	pam_syslog(pamh, LOG_ERR, "%s", why);
	pam_error(pamh, "macagent: %s", why);
	return PAM_SESSION_ERR;
}

/* A conversation that cannot ask, such as ssh's with a key, leaves the default label. */
static int ask(pam_handle_t *pamh, const char *question)
{
	char *answer = NULL, *entry;
	int status = PAM_SUCCESS;

	if (pam_prompt(pamh, PAM_PROMPT_ECHO_ON, &answer, "%s", question) == PAM_SUCCESS &&
	    answer && *answer) {
		status = PAM_BUF_ERR;
		if (asprintf(&entry, LABEL_VARIABLE "=%s", answer) >= 0) {
			status = pam_putenv(pamh, entry);
			free(entry);
		}
	}
	free(answer);
	return status;
}

static bool copy_path(char *to, const char *from)
{
	return snprintf(to, PATH_MAX, "%s", from) < PATH_MAX;
}

/* Returns PAM_INCOMPLETE until an instruction ends the exchange. */
static int obey(pam_handle_t *pamh, char *line, struct plan *plan)
{
	char *text = line, *verb = strsep(&text, " ");
	bool room = plan->bind_count < MAX_BINDS, ok = true;

	if (!strcmp(verb, "done"))
		return PAM_SUCCESS;
	if (!strcmp(verb, "at-fork"))
		plan->at_fork = true;
	else if (!text)
		ok = false;
	else if (!strcmp(verb, "refuse"))
		return refuse(pamh, text);
	else if (!strcmp(verb, "say"))
		pam_info(pamh, "%s", text);
	else if (!strcmp(verb, "ask"))
		ok = ask(pamh, text) == PAM_SUCCESS;
	else if (!strcmp(verb, "bind"))
		ok = room && copy_path(plan->binds[plan->bind_count].source, text);
	else if (!strcmp(verb, "onto"))
		ok = room && copy_path(plan->binds[plan->bind_count++].target, text);
	else if (!strcmp(verb, "label"))
		ok = plan->labelled = sscanf(text, "%lu", &plan->word) == 1;
	else
		ok = false;
	return ok ? PAM_INCOMPLETE : refuse(pamh, "cannot follow the answer of " HELPER);
}

static const char *item(pam_handle_t *pamh, int type)
{
	const void *value = NULL;

	return pam_get_item(pamh, type, &value) == PAM_SUCCESS && value ? value : "";
}

/* su runs with its caller's environment, so the helper gets only what is listed here. */
static FILE *start_helper(pam_handle_t *pamh, char *phase, const struct passwd *user, bool executes,
			  pid_t *pid)
{
	char uid[16], gid[16], *argv[] = { HELPER, "pam", phase, NULL };
	const char *facts[][2] = {
		{ "PAM_SERVICE", item(pamh, PAM_SERVICE) },
		{ "PAM_USER", user->pw_name },
		{ "PAM_UID", uid },
		{ "PAM_GID", gid },
		{ "PAM_HOME", user->pw_dir },
		{ "PAM_RHOST", item(pamh, PAM_RHOST) },
		{ "PAM_EXECUTES", executes ? "yes" : "" },
		{ "PAM_TERMINAL", isatty(STDIN_FILENO) ? "yes" : "" },
		{ LABEL_VARIABLE, pam_getenv(pamh, LABEL_VARIABLE) ?: getenv(LABEL_VARIABLE) },
		{ PRIVILEGES_VARIABLE, pam_getenv(pamh, PRIVILEGES_VARIABLE) },
		{ "RUNTIME_DIRECTORY", pam_getenv(pamh, "RUNTIME_DIRECTORY") },
		{ "SSH_CONNECTION", pam_getenv(pamh, "SSH_CONNECTION") },
		{ "SSH_AUTH_INFO_0", pam_getenv(pamh, "SSH_AUTH_INFO_0") },
	};
	char *env[COUNT(facts) + 1] = { NULL };
	posix_spawn_file_actions_t actions;
	FILE *answer = NULL;
	size_t made = 0;
	int ends[2];

	snprintf(uid, sizeof(uid), "%u", user->pw_uid);
	snprintf(gid, sizeof(gid), "%u", user->pw_gid);
	while (made < COUNT(facts) &&
	       asprintf(&env[made], "%s=%s", facts[made][0], facts[made][1] ?: "") >= 0)
		made++;
	if (made == COUNT(facts) && !pipe2(ends, O_CLOEXEC)) {
		posix_spawn_file_actions_init(&actions);
		if (!posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO) &&
		    !posix_spawn(pid, HELPER, &actions, NULL, argv, env))
			answer = fdopen(ends[0], "r");
		posix_spawn_file_actions_destroy(&actions);
		close(ends[1]);
		if (!answer)
			close(ends[0]);
	}
	while (made)
		free(env[--made]);
	return answer;
}

/* The way back in must not depend on the helper, which may be what is broken. */
static bool recovering(void)
{
	FILE *cmdline = fopen("/proc/cmdline", "re");
	bool found = false;
	char word[4096];

	if (!cmdline)
		return false;
	while (!found && fscanf(cmdline, "%4095s", word) == 1)
		found = !strcmp(word, MODE_PARAMETER "off") ||
			!strcmp(word, MODE_PARAMETER "permissive");
	fclose(cmdline);
	return found;
}

/* Whether one of the module's arguments is the prefix followed by this service's name. */
static bool names_service(pam_handle_t *pamh, const char *prefix, int argc, const char **argv)
{
	size_t length = strlen(prefix);

	for (int i = 0; i < argc; i++)
		if (!strncmp(argv[i], prefix, length) &&
		    !strcmp(argv[i] + length, item(pamh, PAM_SERVICE)))
			return true;
	return false;
}

/* A service under skip= keeps its caller's label. One under executes= is known to start programs. */
static int consult(pam_handle_t *pamh, char *phase, int argc, const char **argv, struct plan *plan)
{
	const struct passwd *user;
	int status = PAM_INCOMPLETE;
	char *line = NULL;
	size_t size = 0;
	FILE *answer;
	pid_t pid;

	if (names_service(pamh, "skip=", argc, argv))
		return PAM_SUCCESS;
	/*
	 * Only macagent-rescue.service puts this in sshd's own environment, which no client can
	 * reach. That sshd admits none but administrators, and must work with a broken helper.
	 */
	if (!strcmp(item(pamh, PAM_SERVICE), "sshd") && secure_getenv("MACAGENT_RESCUE"))
		return PAM_SUCCESS;
	user = pam_modutil_getpwnam(pamh, item(pamh, PAM_USER));
	if (!user)
		return PAM_USER_UNKNOWN;

	answer =
		start_helper(pamh, phase, user, names_service(pamh, "executes=", argc, argv), &pid);
	if (answer) {
		while (status == PAM_INCOMPLETE && getline(&line, &size, answer) > 0 &&
		       strchr(line, '\n')) {
			*strchr(line, '\n') = '\0';
			status = obey(pamh, line, plan);
		}
		free(line);
		fclose(answer);
		/* The exit status says nothing: the application may have reaped the helper. */
		while (waitpid(pid, NULL, 0) < 0 && errno == EINTR)
			;
	}
	if (status != PAM_INCOMPLETE)
		return status;
	memset(plan, 0, sizeof(*plan));
	return recovering() ? PAM_SUCCESS : refuse(pamh, "no answer from " HELPER);
}

static void offer_choice(pam_handle_t *pamh, int argc, const char **argv)
{
	struct plan unused = { 0 };
	const void *offered;

	if (pam_get_data(pamh, OFFERED, &offered) == PAM_SUCCESS)
		return;
	pam_set_data(pamh, OFFERED, &deferred, NULL);
	consult(pamh, "choose", argc, argv, &unused);
}

/* The choice is made here because ssh can no longer ask once the session opens. */
int pam_sm_acct_mgmt(pam_handle_t *pamh, int flags, int argc, const char **argv)
{
	offer_choice(pamh, argc, argv);
	return PAM_IGNORE;
}

int pam_sm_open_session(pam_handle_t *pamh, int flags, int argc, const char **argv)
{
	struct plan plan = { 0 };
	const char *failed;
	char why[PATH_MAX + 128];
	int status;

	/* An expired password, or a "sufficient" line, ends the account stack early. */
	if (isatty(STDIN_FILENO))
		offer_choice(pamh, argc, argv);
	status = consult(pamh, "open", argc, argv, &plan);
	if (status != PAM_SUCCESS)
		return status;
	if (pam_getenv(pamh, LABEL_VARIABLE))
		pam_putenv(pamh, LABEL_VARIABLE);
	if (plan.at_fork) {
		deferred = plan;
		return pthread_atfork(NULL, NULL, after_fork) ? PAM_BUF_ERR : PAM_SUCCESS;
	}
	failed = carry_out(&plan);
	if (failed) {
		snprintf(why, sizeof(why), "cannot set up %s: %m", failed);
		return refuse(pamh, why);
	}
	return plan.labelled ? pam_set_data(pamh, LABEL_VARIABLE, &deferred, NULL) : PAM_SUCCESS;
}

int pam_sm_close_session(pam_handle_t *pamh, int flags, int argc, const char **argv)
{
	const void *labelled;

	deferred.at_fork = false;
	/* systemd's (sd-pam) has become the user by now: it would be refused, and only exits. */
	if (geteuid() == 0 && pam_get_data(pamh, LABEL_VARIABLE, &labelled) == PAM_SUCCESS)
		prctl(CALL_MAGIC, CALL_CANCEL_NEXT_EXEC, 0UL, 0UL, 0UL);
	return PAM_SUCCESS;
}
