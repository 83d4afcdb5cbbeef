#include "candidates.h"

#include <math.h>
#include <string.h>

/* The reader finds a block from this far away, in bodies and in subcarriers. */
#define SAME_TIME 0.15
#define SAME_FREQUENCY 0.75

static bool same_place(const candidate *a, const candidate *b, double rate_hz)
{
    const double spacing_hz = nr_spacing_hz(a->numerology);
    return a->numerology == b->numerology && a->sector == b->sector &&
           fabs(a->start - b->start) < SAME_TIME * rate_hz / spacing_hz &&
           fabs(a->offset_hz - b->offset_hz) < SAME_FREQUENCY * spacing_hz;
}

void candidates_add(candidate_list *list, const candidate *next)
{
    size_t gone = 0;
    while (gone < list->count && !same_place(&list->items[gone], next, list->rate_hz)) {
        gone++;
    }
    gone -= gone == MAX_CANDIDATES;
    if (gone < list->count && list->items[gone].score >= next->score) {
        return;
    }
    list->count += gone == list->count;
    size_t rank = 0;
    while (rank < gone && list->items[rank].score >= next->score) {
        rank++;
    }
    memmove(list->items + rank + 1, list->items + rank, (gone - rank) * sizeof *next);
    list->items[rank] = *next;
}
