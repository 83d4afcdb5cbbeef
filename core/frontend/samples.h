/* The unbroken run of samples that the front end works on, kept as they came so that each is
 * converted once, on its way into a transform. Positions count from the start of the run. */
#ifndef CORE_FRONTEND_SAMPLES_H
#define CORE_FRONTEND_SAMPLES_H

#include <fadescope/stream.h>

/* More values at the rails than this is clipping. */
#define CLIPPED_SHARE 0.005
enum { MAX_TONES = 4 };

typedef struct {
    fade_cf dc;
    double surveyed; /* samples behind it */
    double power;    /* without DC; 1 is full scale */
    double clipped;  /* share of the values at a rail */
} antenna_level;

typedef struct {
    fade_sample_type type;
    uint32_t n_channels, n_rx;
    uint16_t channel_of[FADE_MAX_CHANNELS]; /* for each antenna */
    double rate_hz, full_scale;             /* full_scale is 0 when there is no rail */
    bool removes_dc, has_quads;
    bool mirrored;                /* I and Q are exchanged */
    double offset_turns;          /* the signal's centre, in each sample */
    double tone_turns[MAX_TONES]; /* narrow carriers to take out; see tones.h */
    size_t n_tones, notch_length;

    uint8_t *bytes, *planes;
    fade_cf *floats, *ones; /* the second stands in for no mixer */
    size_t capacity;
    int64_t base, first, end; /* bytes[0], the oldest kept, and one past the newest */
    const uint8_t *lent;      /* the samples from lent_first on, or NULL */
    int64_t lent_first;

    antenna_level levels[FADE_MAX_CHANNELS];
    uint64_t n_surveys;
} samples;

/* Takes the block's format. `channel_of` has n_rx entries, or is NULL for all in order. */
fade_status samples_init(samples *s, const fade_block *format, const double *channel_of,
                         uint32_t n_rx, fade_error *err);
void samples_free(samples *s);
/* Adds samples without copying them. They must last until samples_keep, which copies those that
 * have not been dropped meanwhile. */
void samples_lend(samples *s, const void *data, size_t count);
fade_status samples_keep(samples *s, fade_error *err);
void samples_restart(samples *s);
/* May reach past the end, to skip samples that have yet to come. */
void samples_drop_before(samples *s, int64_t position);
/* Several readers each keep a cursor: before one reads, this makes its cursor the oldest position,
 * and afterwards the earliest of all. Dropped samples last until samples_keep. */
static inline void samples_resume(samples *s, int64_t cursor)
{
    s->first = cursor;
}

/* out[rx * stride + i] = (sample first + i, less DC, mirror, offset and tones) * mixer[i]. `mixer`
 * may be NULL. */
void samples_read(samples *s, int64_t first, size_t count, const fade_cf *mixer, fade_cf *out,
                  size_t stride);
/* Updates the levels from these samples. */
void samples_survey(samples *s, int64_t first, size_t count);

/* Up to `most` antennas with any power, strongest first. Returns how many. */
uint32_t strongest_antennas(const samples *s, uint32_t most, uint32_t *antennas);

/* What is wrong with a block's description, or NULL. */
const char *block_fault(const fade_block *block);
/* In type, channels, rate, carrier and full scale. */
bool same_format(const fade_block *a, const fade_block *b);
/* Interleaved floats, `count` values of them, from any type. */
void block_to_floats(const fade_block *block, size_t first, size_t count, fade_cf *out);
/* The first sample from `first` that is, or is not, usable in all channels; n_samples if none. */
size_t find_sample(const fade_block *block, size_t first, bool usable);

#endif
