#ifndef CORE_SYSTEM_PARALLEL_H
#define CORE_SYSTEM_PARALLEL_H

#include <stddef.h>

/* Calls `task` with each index below `count`, on up to `n_threads` threads, the caller's among
 * them. Returns when all are done. */
void run_in_parallel(size_t count, size_t n_threads, void (*task)(void *user, size_t index),
                     void *user);

#endif
