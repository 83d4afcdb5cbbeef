/* Places where a search saw something like a PSS. */
#ifndef CORE_WAVEFORMS_NR_CANDIDATES_H
#define CORE_WAVEFORMS_NR_CANDIDATES_H

#include <fadescope/nr.h>

enum {
    NUMEROLOGIES = 2, /* 15 and 30 kHz */
    SECTORS = 3,
    /* A symbol in the signal's own samples. */
    SSB_BODY = 256,
    SSB_PREFIX = 18,
    SSB_SYMBOL = SSB_BODY + SSB_PREFIX,
    /* A search's windows in the length of a body. The worst placed PSS loses 1.2 dB. */
    WINDOWS_PER_BODY = 3,
    MAX_CANDIDATES = 192, /* bounds the work that any input can cause */
};

static inline double nr_spacing_hz(uint32_t numerology)
{
    return numerology ? 30e3 : 15e3;
}

typedef struct {
    uint32_t numerology, sector;
    double start;     /* the position of the PSS's prefix */
    double offset_hz; /* of subcarrier 120, from the capture's centre */
    double score;
} candidate;

typedef struct {
    double rate_hz;
    size_t count;
    candidate items[MAX_CANDIDATES]; /* the best first */
} candidate_list;

/* Of two at about the same place the better stays, and a full list loses its worst. */
void candidates_add(candidate_list *list, const candidate *next);

#endif
