/* A matched filter for the reference, on the strongest antenna: where it occurs, and how often. */
#ifndef CORE_WAVEFORMS_SOUNDING_CORRELATOR_H
#define CORE_WAVEFORMS_SOUNDING_CORRELATOR_H

#include "frontend/samples.h"
#include "reference.h"

enum { MAX_TRIED_OFFSETS = 64 };

/* The carrier offsets at which the reference was seen, in turns for each sample. */
typedef struct {
    double reach;                    /* how far it looked, either way */
    double turns[MAX_TRIED_OFFSETS]; /* the best first */
    size_t count;
} offset_list;

typedef struct {
    uint32_t antenna;
    const int64_t *positions; /* [count], ascending: where the strongest path's samples start */
    size_t count;
    double gap; /* the usual one between neighbours; infinite for a single occurrence */
    /* It comes after every gap, from the first occurrence to the last. */
    bool is_regular;
    double scale;       /* then the received samples for each that was sent */
    double phase_turns; /* and the carrier's turn in a gap, beyond the offset that was given */
} occurrences;

typedef struct correlator correlator;

/* For stretches of up to `most` samples. The pointers must outlive it. NULL when out of memory. */
correlator *correlator_create(samples *input, const sounding_reference *reference, size_t most);
void correlator_destroy(correlator *c); /* accepts NULL */
/* Unless it `insists`, it looks less far than `reach` for a long reference, to keep a search short.
 */
void correlator_find_offsets(correlator *c, int64_t first, size_t count, double reach, bool insists,
                             offset_list *found);
/* The result lasts until the next call. */
const occurrences *correlator_scan(correlator *c, int64_t first, size_t count, double cfo_turns);

#endif
