#include "pool.h"

#include <stdlib.h>
#include <string.h>

enum { ALIGNMENT = 64 };

static size_t aligned(size_t bytes)
{
    return (bytes + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
}

bool pool_reserve(memory_pool *pool, size_t bytes)
{
    *pool = (memory_pool){.size = aligned(bytes)};
    pool->base = aligned_alloc(ALIGNMENT, pool->size);
    return pool->base != NULL;
}

void *pool_take(memory_pool *pool, size_t count, size_t size)
{
    const size_t bytes = aligned(count * size);
    if (bytes > pool->size - pool->used) {
        pool->failed = true;
        return NULL;
    }
    char *block = pool->base + pool->used;
    pool->used += bytes;
    return memset(block, 0, bytes);
}

void pool_release(memory_pool *pool)
{
    free(pool->base);
    *pool = (memory_pool){0};
}
