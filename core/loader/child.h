/* A plugin's own process, as the host sees it: starting it, asking it, and watching over it. */
#ifndef CORE_LOADER_CHILD_H
#define CORE_LOADER_CHILD_H

#include "protocol.h"
#include <sys/types.h>

/* What only the program knows. Set it before any thread starts. Without it, as in the tests, the
 * child is the build tree's program. */
typedef struct {
    const char *program; /* that serves a shared object when given CHILD_ARGUMENT */
    bool (*stop_requested)(void);
    /* Shows a line that a plugin printed. If it cannot, the line becomes the plugin's warning. */
    bool (*print)(const char *plugin, const char *line);
} host_process;

void set_host_process(const host_process *process);
bool host_is_stopping(void);

#define DEFAULT_DEADLINE_S 10.0
/* Loading and creating get at least this long, since importing a large library takes seconds. */
#define START_DEADLINE_S 30.0

typedef struct {
    const char *python; /* the interpreter, or NULL for a shared object */
    bool private_copy;
    double deadline_s;    /* for one call */
    int64_t memory_bytes; /* resident; when not above 0, half of the machine's */
} child_options;

typedef struct child child;

/* Starts the process and asks it to describe the file, which child_await answers. `name` and
 * `options` must outlive it. With a NULL `name`, what it prints is kept back. */
child *child_start(const char *path, const char *name, const child_options *options,
                   fade_error *err);
/* Accepts NULL. It is given a moment to end by itself. */
void child_stop(child *c);
/* 0 once it has ended. */
pid_t child_pid(const child *c);

typedef struct {
    uint32_t lag;
    double cpu_s;     /* spent since the last answer */
    bool is_fault;    /* the error is a mistake in the plugin, or the end of its process */
    const char *text; /* until the next call */
} child_answer;

/* Sets the request's serial number. `text` may be NULL, and `fd` -1. */
void child_send(child *c, child_request request, const char *text, int fd);
/* A child that ends, breaks the protocol or passes a limit is killed, and from then on every
 * answer is that error. `log` may be NULL. */
fade_status child_await(child *c, const fade_log *log, child_answer *answer, fade_error *err);

#endif
