/* Places each read on one count of samples, across overflows and restarts. */
#ifndef COMMON_TIMELINE_H
#define COMMON_TIMELINE_H

#include "monotonic.h"

#include <fadescope/base.h>

typedef struct {
    size_t n_samples;
    bool stamped;
    bool has_more;    /* the next is of the same buffer, and its stamp is only counted on */
    int64_t stamp_ns; /* on the radio's clock */
    /* Filled by timeline_place. */
    uint32_t flags; /* fade_block_flag */
    uint64_t sample_index;
    int64_t time_ns;
} chunk;

/* Some drivers stamp at the wrong speed, or not at all while they claim to. */
typedef enum { STAMPS_UNPROVEN = 0, STAMPS_TRUSTED, STAMPS_DISTRUSTED } stamp_trust;

/* Start from {0}. */
typedef struct {
    uint32_t flags; /* owed to the next chunk */
    bool restarted, overflowed;
    stamp_trust trust;
    uint32_t n_agreed, n_disagreed;
    chunk last;
    double last_seen_s;
    uint64_t anchor_index; /* a sample whose UTC time was taken from this machine's clock */
    int64_t anchor_ns;
} timeline;

void timeline_place(timeline *t, chunk *c, double rate_hz);
/* The driver says that it dropped samples. */
void timeline_overflow(timeline *t);
/* The radio was opened anew, and its clock with it. */
void timeline_restart(timeline *t);

#endif
