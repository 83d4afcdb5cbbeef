/* Finding a signal in the samples, coarsely: the tracker does the rest. Searches allocate. */
#ifndef CORE_FRONTEND_SEARCH_H
#define CORE_FRONTEND_SEARCH_H

#include "demod.h"
#include "describe.h"

typedef struct {
    samples *samples;
    int64_t first; /* the part to search */
    size_t count;
    const fade_signal *signal; /* NULL until a search has found what it is */
    double max_cfo_hz;
} search;

/* Gives the timing of a frame that has the first frame of pilots. Returns FADE_OK, an error, or
 * FADE_AGAIN with what it looked for in err->message. */
typedef fade_status search_method(void *user, const search *s, timing *found, fade_error *err);

#endif
