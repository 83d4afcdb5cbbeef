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

/* How many bytes of a large block are whole pages, from *first on. Those can go back to the system,
 * and then take no memory until they are written. */
static size_t whole_pages(char *data, size_t bytes, char **first)
{
    const size_t page = bytes >= LARGE_BYTES ? (size_t)sysconf(_SC_PAGESIZE) : 0;
    const size_t head = page ? (page - (uintptr_t)data % page) % page : 0;
    *first = data + head;
    return page && bytes > head ? (bytes - head) / page * page : 0;
}

static void clear(char *data, size_t bytes)
{
    char *first = NULL;
    const size_t size = whole_pages(data, bytes, &first);
    /* Such pages read as zeros, except under emulators that take the call for a hint. */
    volatile char *witness = first;
    if (size) {
        *witness = 1;
    }
    if (size && madvise(first, size, MADV_DONTNEED) == 0 && *witness == 0) {
        memset(data, 0, (size_t)(first - data));
        memset(first + size, 0, bytes - (size_t)(first - data) - size);
    } else {
        memset(data, 0, bytes);
    }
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
    clear(data, bytes);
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
        char *first = NULL;
        const size_t size = whole_pages((char *)block + ALIGNMENT, block->bytes, &first);
        /* Or the holes that plugins and streams leave in each thread's heap stay resident. */
        if (size) {
            madvise(first, size, MADV_DONTNEED);
        }
        free(block);
        block = before;
    }
}
