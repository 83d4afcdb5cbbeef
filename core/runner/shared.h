/* Memory that a plugin's process can map too. One thread adds to it, and any may look in it. */
#ifndef CORE_RUNNER_SHARED_H
#define CORE_RUNNER_SHARED_H

#include <fadescope/base.h>

typedef struct shared_memory shared_memory;

/* NULL on failure, with errno set. */
shared_memory *shared_create(void);
void shared_destroy(shared_memory *s); /* accepts NULL */
/* Zeroed, and aligned to a page. NULL on failure, with errno set. */
void *shared_alloc(shared_memory *s, size_t size);
int shared_fd(const shared_memory *s);
/* Where those bytes lie in the descriptor's file, or -1 when they do not. Accepts a NULL `s`. */
int64_t shared_offset(const shared_memory *s, const void *bytes, size_t size);
/* How much of the file is in use. It only grows. */
size_t shared_size(const shared_memory *s);

#endif
