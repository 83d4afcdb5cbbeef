#include <fadescope/base.h>

#include <stdlib.h>
#include <string.h>

/* Each block starts with a link to the one before, padded to keep the alignment. */
enum { ALIGNMENT = 64 };

void *fade_arena_alloc(fade_arena *arena, size_t count, size_t size)
{
    size_t bytes = 0;
    void *block = NULL;
    if (__builtin_mul_overflow(count, size, &bytes) || bytes > SIZE_MAX / 2 ||
        posix_memalign(&block, ALIGNMENT, ALIGNMENT + bytes) != 0) {
        arena->failed = true;
        return NULL;
    }
    memset(block, 0, ALIGNMENT + bytes);
    *(void **)block = arena->blocks;
    arena->blocks = block;
    return (char *)block + ALIGNMENT;
}

char *fade_arena_text(fade_arena *arena, const char *text)
{
    const size_t size = strlen(text) + 1;
    char *copy = fade_arena_alloc(arena, size, 1);
    return copy ? memcpy(copy, text, size) : NULL;
}

void fade_arena_free(fade_arena *arena)
{
    void *block = arena->blocks;
    *arena = (fade_arena){0};
    while (block) {
        void *before = *(void **)block;
        free(block);
        block = before;
    }
}
