#include "spawn.h"
#include "protocol.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum { OURS, THEIRS };
enum { SOCKET, OUTPUT, LIFELINE, CHANNELS };

/* Keeps a descriptor clear of those that the child's are copied to. */
static bool move_up(int *fd)
{
    const int moved = fcntl(*fd, F_DUPFD_CLOEXEC, CHILD_LIFELINE + 1);
    if (moved >= 0) {
        close(*fd);
        *fd = moved;
    }
    return moved >= 0;
}

static bool open_channels(int ends[CHANNELS][2])
{
    int lifeline[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends[SOCKET]) != 0 ||
        pipe2(ends[OUTPUT], O_CLOEXEC) != 0 || pipe2(lifeline, O_CLOEXEC) != 0) {
        return false;
    }
    ends[LIFELINE][OURS] = lifeline[1];
    ends[LIFELINE][THEIRS] = lifeline[0];
    return move_up(&ends[SOCKET][THEIRS]) && move_up(&ends[OUTPUT][THEIRS]) &&
           move_up(&ends[LIFELINE][THEIRS]) &&
           fcntl(ends[SOCKET][OURS], F_SETFL, O_NONBLOCK) == 0 &&
           fcntl(ends[OUTPUT][OURS], F_SETFL, O_NONBLOCK) == 0;
}

static int launch(const char *const *argv, int ends[CHANNELS][2], pid_t *pid)
{
    posix_spawn_file_actions_t files;
    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_adddup2(&files, ends[OUTPUT][THEIRS], STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&files, ends[OUTPUT][THEIRS], STDERR_FILENO);
    posix_spawn_file_actions_adddup2(&files, ends[SOCKET][THEIRS], CHILD_SOCKET);
    posix_spawn_file_actions_adddup2(&files, ends[LIFELINE][THEIRS], CHILD_LIFELINE);
#if __GLIBC_PREREQ(2, 34)
    posix_spawn_file_actions_addclosefrom_np(&files, CHILD_LIFELINE + 1);
#endif
    sigset_t none, all;
    sigemptyset(&none);
    sigfillset(&all);
    posix_spawnattr_t how;
    posix_spawnattr_init(&how);
    posix_spawnattr_setsigmask(&how, &none);
    posix_spawnattr_setsigdefault(&how, &all);
    /* In a session of its own it gets no Ctrl-C, so the host can still finish with it. */
    posix_spawnattr_setflags(&how,
                             POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    const int error = posix_spawnp(pid, argv[0], &files, &how, (char *const *)argv, environ);
    posix_spawnattr_destroy(&how);
    posix_spawn_file_actions_destroy(&files);
    return error;
}

/* The signal that tells a pipe's reader of its end can be any, and go to a whole group. Unlike
 * PR_SET_PDEATHSIG, that needs nothing of the child, and does not depend on the host's threads. */
static int tie_lifeline(int fd, pid_t pid)
{
    if (fcntl(fd, F_SETOWN, -pid) == 0 && fcntl(fd, F_SETSIG, SIGKILL) == 0 &&
        fcntl(fd, F_SETFL, O_ASYNC) == 0) {
        return 0;
    }
    const int error = errno;
    kill(pid, SIGKILL);
    waitpid(pid, NULL, 0);
    return error;
}

static int open_proc(pid_t pid, const char *name, int mode)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/%s", (int)pid, name);
    return open(path, mode | O_CLOEXEC);
}

/* When the machine runs out of memory, the kernel is to choose the plugin before the host. */
static void offer_to_oom_killer(pid_t pid)
{
    const int fd = open_proc(pid, "oom_score_adj", O_WRONLY);
    if (fd >= 0) {
        dprintf(fd, "1000");
        close(fd);
    }
}

int spawn_child(const char *const *argv, spawned *out)
{
    int ends[CHANNELS][2] = {{-1, -1}, {-1, -1}, {-1, -1}};
    pid_t pid = 0;
    int error = open_channels(ends) ? launch(argv, ends, &pid) : errno;
    error = error ? error : tie_lifeline(ends[LIFELINE][THEIRS], pid);
    for (size_t channel = 0; channel < CHANNELS; channel++) {
        for (size_t end = error ? OURS : THEIRS; end <= THEIRS; end++) {
            if (ends[channel][end] >= 0) {
                close(ends[channel][end]);
            }
        }
    }
    if (!error) {
        offer_to_oom_killer(pid);
        *out = (spawned){pid, ends[SOCKET][OURS], ends[OUTPUT][OURS], ends[LIFELINE][OURS]};
    }
    return error;
}

int64_t resident_bytes(pid_t pid)
{
    char text[128] = "", *second = text;
    const int fd = open_proc(pid, "statm", O_RDONLY);
    if (fd < 0) {
        return 0;
    }
    const bool known = read(fd, text, sizeof text - 1) > 0 && strtoll(text, &second, 10) > 0;
    close(fd);
    return known ? strtoll(second, NULL, 10) * sysconf(_SC_PAGESIZE) : 0;
}
