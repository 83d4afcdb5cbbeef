/* Places frames on one count of samples, across those that were skipped or lost. */
#ifndef KRAKEN_SEQUENCE_H
#define KRAKEN_SEQUENCE_H

#include "frame.h"

/* Start from {0}. */
typedef struct {
    /* Of the last usable frame. */
    frame_header last;
    uint32_t flags; /* fade_block_flag */
    uint64_t sample_index;
    int64_t time_ns;

    bool rewound;
    bool restarted; /* the radio began its count anew before that frame */
    uint32_t n_skipped;
    double skipped_s;
} sequence;

void sequence_add(sequence *s, const frame_header *h);
/* The same recording starts again: a gap with nothing lost. */
void sequence_rewind(sequence *s);
/* When the last usable frame's sample `offset` was taken; 0 when unknown. */
int64_t sequence_time_ns(const sequence *s, size_t offset);

#endif
