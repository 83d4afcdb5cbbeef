#ifndef COMMON_POOL_H
#define COMMON_POOL_H

#include <stdbool.h>
#include <stddef.h>

/* Memory that is reserved at the start, so that planning on the frame path allocates nothing.
 * Pages that were never touched are not resident. A copy serves as scratch space: what is
 * taken from it is free again afterwards. */
typedef struct {
    char *base;
    size_t size, used;
    bool failed;
} memory_pool;

bool pool_reserve(memory_pool *pool, size_t bytes);
/* Zeroed and 64-byte aligned. Returns NULL and sets `failed` when the pool is full. */
void *pool_take(memory_pool *pool, size_t count, size_t size);
void pool_release(memory_pool *pool);

#endif
