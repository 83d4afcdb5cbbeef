/* Samples as sources deliver them. */
#ifndef FADESCOPE_STREAM_H
#define FADESCOPE_STREAM_H

#include <fadescope/base.h>

/* Native byte order, I before Q. The numbers are part of the wire format. */
typedef enum {
    FADE_CF32 = 1,
    FADE_CI16 = 2,
    FADE_CI8 = 3,
    FADE_CU8 = 4, /* zero is 127.5 */
    /* No samples: `data` is one fade_channel_state, n_samples is 1, and rate_hz means nothing. */
    FADE_CHANNEL_STATE = 64,
} fade_sample_type;

typedef enum {
    /* Does not follow on from the last block. A jump in sample_index says the same, and how many
     * samples were lost. */
    FADE_BLOCK_GAP = 1,
    /* The radio was retuned or restarted, so its receivers' phases have changed. */
    FADE_BLOCK_RETUNED = 2,
    /* The radio reports an overdriven converter. */
    FADE_BLOCK_OVERDRIVE = 4,
} fade_block_flag;

typedef struct {
    uint32_t struct_size;
    uint32_t flags;
    fade_sample_type type;
    uint32_t n_channels;
    size_t n_samples;      /* of each channel */
    const void *data;      /* [sample][channel], at any alignment */
    uint64_t sample_index; /* of the first sample; never goes back */
    int64_t time_ns;       /* of the first sample, since 1970 UTC; 0 when unknown */
    double rate_hz;
    double carrier_hz; /* NaN when unknown */
    /* The converter's rail as stored, such as 2048 for 12 bits in ci16. 0: the type's own range,
     * and no rail at all for cf32. Integers are divided by it. */
    double full_scale;
} fade_block;

/* What a source knows before its first block. Pointers last as long as the source. */
typedef struct {
    uint32_t struct_size;
    bool live; /* keeps its own time; the host paces the others at their rate */
    uint32_t n_channels;
    uint64_t n_samples;              /* 0 when endless or unknown */
    const fade_point *positions_m;   /* [channel] or NULL */
    const double *phase_offsets_deg; /* [channel] or NULL */
    double heading_deg;              /* of the array's +y; NaN when unknown */
} fade_stream;

/* Bytes of one complex sample; 0 for a value that is no sample type. */
FADE_EXPORT size_t fade_sample_size(fade_sample_type type);
FADE_EXPORT const char *fade_sample_name(fade_sample_type type);

#endif
