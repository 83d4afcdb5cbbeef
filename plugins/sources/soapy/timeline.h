/* Places each read on one count of samples, across overflows and restarts. */
#ifndef SOAPY_TIMELINE_H
#define SOAPY_TIMELINE_H

#include <fadescope/base.h>

typedef struct {
    size_t n_samples;
    bool stamped;
    int64_t stamp_ns; /* on the radio's clock */
    /* Filled by timeline_place. */
    uint32_t flags; /* fade_block_flag */
    uint64_t sample_index;
    int64_t time_ns;
} chunk;

/* Start from {0}. */
typedef struct {
    uint32_t flags; /* owed to the next chunk */
    bool restarted;
    chunk last;
    double last_seen_s;
    uint64_t anchor_index; /* a sample whose UTC time was taken from this machine's clock */
    int64_t anchor_ns;
} timeline;

double monotonic_s(void);

void timeline_place(timeline *t, chunk *c, double rate_hz);
/* The radio was opened anew, and its clock with it. */
void timeline_restart(timeline *t);

#endif
