/* Preloaded: counts glibc's allocations, and prints the count at exit. */
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *old, size_t size);
void *__libc_memalign(size_t alignment, size_t size);

static atomic_ulong calls;

void *malloc(size_t size)
{
    calls++;
    return __libc_malloc(size);
}

void *calloc(size_t nmemb, size_t size)
{
    calls++;
    return __libc_calloc(nmemb, size);
}

void *realloc(void *ptr, size_t size)
{
    calls++;
    return __libc_realloc(ptr, size);
}

void *aligned_alloc(size_t alignment, size_t size)
{
    calls++;
    return __libc_memalign(alignment, size);
}

/* FFTW's. */
void *memalign(size_t alignment, size_t size)
{
    return aligned_alloc(alignment, size);
}

__attribute__((destructor)) static void tell(void)
{
    fprintf(stderr, "%lu\n", atomic_load(&calls));
}
