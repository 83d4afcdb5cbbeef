#include "sample.h"
#include "bearings.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

void thinned_init(thinned *t, size_t capacity, size_t item_size, fade_arena *arena)
{
    *t = (thinned){fade_arena_alloc(arena, capacity, item_size), item_size, capacity, 0, 0, 1};
}

void *thinned_next(thinned *t)
{
    if (t->offered++ % t->stride) {
        return NULL;
    }
    if (t->count == t->capacity) {
        t->count /= 2;
        t->stride *= 2;
        for (size_t i = 1; i < t->count; i++) {
            memcpy(t->items + i * t->item_size, t->items + 2 * i * t->item_size, t->item_size);
        }
    }
    return t->items + t->count++ * t->item_size;
}

double thinned_median(const thinned *t, size_t offset, bool is_angle, double *scratch)
{
    double complex sum = 0;
    size_t count = 0;
    for (size_t i = 0; i < t->count; i++) {
        memcpy(&scratch[count], t->items + i * t->item_size + offset, sizeof *scratch);
        if (isfinite(scratch[count])) {
            sum += is_angle ? cexp(I * scratch[count] * FADE_PI / 180) : 1;
            count++;
        }
    }
    const double centre = carg(sum) * 180 / FADE_PI;
    for (size_t i = 0; is_angle && i < count; i++) {
        scratch[i] = bearing_difference(scratch[i], centre);
    }
    /* An odd count gives a value that occurred, not one between two clusters. */
    return centre + fade_median(scratch, count > 2 ? count - 1 + count % 2 : count);
}
