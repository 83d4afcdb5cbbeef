/* Starting a plugin's process, so that it cannot touch the terminal or outlive the host. */
#ifndef CORE_LOADER_SPAWN_H
#define CORE_LOADER_SPAWN_H

#include <fadescope/base.h>
#include <sys/types.h>

typedef struct {
    pid_t pid;    /* also of its process group */
    int socket;   /* to its CHILD_SOCKET */
    int output;   /* its standard output and error; does not block */
    int lifeline; /* when this closes, however the host ends, the kernel kills the group */
} spawned;

/* Returns 0, or the error's number. argv[0] is looked for in PATH. */
int spawn_child(const char *const *argv, spawned *out);
/* 0 when it cannot be known. */
int64_t resident_bytes(pid_t pid);

#endif
