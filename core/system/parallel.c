#include "parallel.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

typedef struct {
    atomic_size_t next;
    size_t count;
    void (*task)(void *user, size_t index);
    void *user;
} task_list;

static void *work(void *argument)
{
    task_list *list = argument;
    for (size_t index = list->next++; index < list->count; index = list->next++) {
        list->task(list->user, index);
    }
    return NULL;
}

void run_in_parallel(size_t count, size_t n_threads, void (*task)(void *user, size_t index),
                     void *user)
{
    task_list list = {.count = count, .task = task, .user = user};
    pthread_t *threads = n_threads > 1 ? calloc(n_threads, sizeof *threads) : NULL;
    size_t started = 0;
    while (threads && started + 1 < n_threads && started + 1 < count &&
           pthread_create(&threads[started], NULL, work, &list) == 0) {
        started++;
    }
    work(&list);
    while (started > 0) {
        pthread_join(threads[--started], NULL);
    }
    free(threads);
}
