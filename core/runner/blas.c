#include "blas.h"

#include <dlfcn.h>
#include <pthread.h>
#include <semaphore.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

/* OpenBLAS's BUFFER_SIZE on x86-64, its largest for common processors, and room for what other
 * threads take between the trial and the real mapping. */
enum { BUFFER_BYTES = 128 << 20, SPARE_BYTES = 8 << 20, MAX_BUFFERS = 32 };

static pthread_once_t once = PTHREAD_ONCE_INIT;
static bool takes_turns;
static size_t n_buffers;
static sem_t turns;

static rlim_t limit_bytes(void)
{
    struct rlimit all = {RLIM_INFINITY, RLIM_INFINITY}, data = all;
    getrlimit(RLIMIT_AS, &all);
    getrlimit(RLIMIT_DATA, &data);
    return all.rlim_cur < data.rlim_cur ? all.rlim_cur : data.rlim_cur;
}

bool address_space_is_limited(void)
{
    return limit_bytes() != RLIM_INFINITY;
}

static bool has_room(size_t size)
{
    void *trial = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return trial != MAP_FAILED && munmap(trial, size) == 0;
}

/* A buffer that is given back stays mapped, for any thread to use. */
static void map_buffers(void)
{
    void *(*take)(int) = (void *(*)(int))dlsym(RTLD_DEFAULT, "blas_memory_alloc");
    void (*give_back)(void *) = (void (*)(void *))dlsym(RTLD_DEFAULT, "blas_memory_free");
    takes_turns = take && give_back && address_space_is_limited();
    if (!takes_turns) {
        return;
    }
    /* Beyond the first, they get a quarter of the limit at most. */
    const size_t affordable = (size_t)(limit_bytes() / 4 / BUFFER_BYTES),
                 useful = (size_t)sysconf(_SC_NPROCESSORS_ONLN);
    void *buffers[MAX_BUFFERS] = {NULL};
    while ((n_buffers == 0 || (n_buffers < affordable && n_buffers < useful)) &&
           n_buffers < MAX_BUFFERS && has_room(BUFFER_BYTES + SPARE_BYTES)) {
        buffers[n_buffers++] = take(0);
    }
    for (size_t i = 0; i < n_buffers; i++) {
        give_back(buffers[i]);
    }
    sem_init(&turns, 0, (unsigned)n_buffers);
}

fade_status blas_prepare(fade_error *err)
{
    pthread_once(&once, map_buffers);
    return !takes_turns || n_buffers > 0
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_NOMEM,
                                "OpenBLAS needs %d MiB more than the memory limit of %llu MiB "
                                "leaves room for; raise ulimit -v",
                                BUFFER_BYTES >> 20, (unsigned long long)limit_bytes() >> 20);
}

void blas_enter(void)
{
    while (takes_turns && sem_wait(&turns) != 0) {
    }
}

void blas_leave(void)
{
    if (takes_turns) {
        sem_post(&turns);
    }
}
