/* Waking another core, and filling its cache, can cost as much as a short call itself. So a child
 * whose calls are short is held on its caller's core, which would only wait. */
#ifndef CORE_RUNNER_AFFINITY_H
#define CORE_RUNNER_AFFINITY_H

#include <sched.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* All zeros at first. */
typedef struct {
    uint32_t short_calls; /* in a row */
    bool is_held;
    int core;
    cpu_set_t allowed; /* to the caller */
    double began_s;
} core_sharing;

/* Around each call, on the calling thread. A refusal by the system only costs speed. `child`
 * is 0 once it has ended. */
void sharing_begin(core_sharing *s, pid_t child);
void sharing_end(core_sharing *s, pid_t child);

#endif
