#include <fadescope/base.h>

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    ALIGNMENT = 64,
    /* From here on, a system call costs little beside clearing the block. */
    LARGE_BYTES = 64 << 10,
};

/* Each block starts with this, padded to keep the alignment. */
typedef struct header {
    struct header *before;
    size_t bytes;
} header;

/* Gives the whole pages of a large block back to the system. They read as zeros afterwards, and
 * take no memory until they are written. Returns how many bytes that is, from *skipped on. */
static size_t release_pages(char *data, size_t bytes, size_t *skipped)
{
    const size_t page = bytes >= LARGE_BYTES ? (size_t)sysconf(_SC_PAGESIZE) : 0;
    *skipped = page ? (page - (uintptr_t)data % page) % page : 0;
    const size_t whole = page && bytes > *skipped ? (bytes - *skipped) / page * page : 0;
    return whole && madvise(data + *skipped, whole, MADV_DONTNEED) == 0 ? whole : 0;
}

void *fade_arena_alloc(fade_arena *arena, size_t count, size_t size)
{
    size_t bytes = 0;
    void *block = NULL;
    if (__builtin_mul_overflow(count, size, &bytes) || bytes > SIZE_MAX / 2 ||
        posix_memalign(&block, ALIGNMENT, ALIGNMENT + bytes) != 0) {
        arena->failed = true;
        return NULL;
    }
    char *data = (char *)block + ALIGNMENT;
    size_t skipped = 0;
    const size_t released = release_pages(data, bytes, &skipped), head = released ? skipped : 0;
    memset(data, 0, head);
    memset(data + head + released, 0, bytes - head - released);
    *(header *)block = (header){arena->blocks, bytes};
    arena->blocks = block;
    return data;
}

char *fade_arena_text(fade_arena *arena, const char *text)
{
    const size_t size = strlen(text) + 1;
    char *copy = fade_arena_alloc(arena, size, 1);
    return copy ? memcpy(copy, text, size) : NULL;
}

void fade_arena_free(fade_arena *arena)
{
    header *block = arena->blocks;
    *arena = (fade_arena){0};
    while (block) {
        header *before = block->before;
        size_t skipped = 0;
        /* Or the holes that plugins and streams leave in each thread's heap stay resident. */
        release_pages((char *)block + ALIGNMENT, block->bytes, &skipped);
        free(block);
        block = before;
    }
}
