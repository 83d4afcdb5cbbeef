#include "shared.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* Never changed once it is in the list, so readers need no lock. */
typedef struct block {
    void *bytes;
    size_t offset, size;
    struct block *before;
} block;

struct shared_memory {
    int fd;
    block *_Atomic last;
};

shared_memory *shared_create(void)
{
    shared_memory *s = calloc(1, sizeof *s);
    if (!s) {
        return NULL;
    }
    s->fd = memfd_create("fadescope", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    /* Or a child that cut the file short would give the host a SIGBUS. */
    if (s->fd < 0 || fcntl(s->fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_SEAL) != 0) {
        shared_destroy(s);
        return NULL;
    }
    return s;
}

void shared_destroy(shared_memory *s)
{
    for (block *b = s ? s->last : NULL, *before = NULL; b; b = before) {
        before = b->before;
        munmap(b->bytes, b->size);
        free(b);
    }
    if (s && s->fd >= 0) {
        close(s->fd);
    }
    free(s);
}

size_t shared_size(const shared_memory *s)
{
    const block *last = s->last;
    return last ? last->offset + last->size : 0;
}

void *shared_alloc(shared_memory *s, size_t size)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE), offset = shared_size(s);
    size = (size / page + 1) * page;
    block *b = malloc(sizeof *b);
    void *bytes = b && ftruncate(s->fd, (off_t)(offset + size)) == 0
                      ? mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, s->fd, (off_t)offset)
                      : MAP_FAILED;
    if (bytes == MAP_FAILED) {
        free(b);
        return NULL;
    }
    *b = (block){bytes, offset, size, s->last};
    s->last = b;
    return bytes;
}

int shared_fd(const shared_memory *s)
{
    return s->fd;
}

int64_t shared_offset(const shared_memory *s, const void *bytes, size_t size)
{
    for (const block *b = s ? s->last : NULL; b; b = b->before) {
        const uintptr_t within = (uintptr_t)bytes - (uintptr_t)b->bytes;
        if (within < b->size && size <= b->size - within) {
            return (int64_t)(b->offset + within);
        }
    }
    return -1;
}
