#include "sync_signals.h"
#include "frontend/narrow.h"
#include "frontend/symbol_fft.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    BODY = 128,
    SUBFRAME = 1920,
    HALF_FRAME = 5 * SUBFRAME,
    BLOCK = 2048,  /* of the correlation, with an overlap of BODY */
    STEP_BINS = 8, /* half a subcarrier between the offsets tried, which costs at most 0.9 dB */
    ANTENNAS = 2,
    PEAKS = 4,       /* kept for each sector and offset */
    FIRST_TRIES = 8, /* for each sector */
    GROUPS = 168,
    SYNC = FADE_LTE_SYNC_LENGTH,
};
#define STEP_HZ (LTE_NARROW_HZ * STEP_BINS / BLOCK)
/* Noise passes a threshold t once in exp(t) tries, and a search makes about 30,000. The reference
 * signals confirm each candidate, so where a cell is known or expected under a stronger one, more
 * are let through. */
#define SYNC_THRESHOLD 13.0
#define NEIGHBOUR_THRESHOLD 9.0
#define CHOSEN_THRESHOLD 4.0

typedef struct {
    uint32_t sector, position; /* of the primary signal's body */
    int32_t step;
    float power;
    bool tried;
} peak;

typedef struct {
    fade_arena arena;
    size_t n_antennas, length, n_blocks;
    fade_cf *narrow, *spectra; /* [antenna][sample], [antenna][block][bin]; the second conjugated */
    float *weights, *folded;
    fade_cf *in, *out, *wanted;
    float (*secondary)[2][SYNC]; /* [cell][half] */
    fade_fft *small, *forward;
    symbol_fft *to_lags; /* of a conjugate spectrum, which changes no power */
    peak *peaks;
    size_t n_peaks;
    sync_candidate *candidates;
    int32_t n_candidates;
    int64_t wanted_id;
    double threshold;
} sync_search;

static size_t sync_bin(size_t i)
{
    return (size_t)(BODY + fade_lte_bin((uint32_t)i, SYNC)) % BODY;
}

static void prepare(sync_search *y)
{
    for (size_t a = 0; a < y->n_antennas; a++) {
        const fade_cf *x = y->narrow + a * y->length;
        for (size_t b = 0; b < y->n_blocks; b++) {
            memcpy(y->in, x + b * SUBFRAME, BLOCK * sizeof *x);
            fade_fft_run(y->forward, y->in, y->out);
            for (size_t k = 0; k < BLOCK; k++) {
                y->spectra[(a * y->n_blocks + b) * BLOCK + k] = conjf(y->out[k]);
            }
        }
        /* Weighing by the local power keeps a nearby handset's bursts from winning. */
        const double least = 1e-3 * fade_energy(x, y->length) * BODY / (double)y->length + 1e-20;
        double energy = fade_energy(x, BODY);
        for (size_t n = 0; n < y->n_blocks * SUBFRAME; n++) {
            y->weights[a * y->length + n] = (float)(1 / fmax(energy, least));
            energy += (double)fade_power(x[n + BODY]) - fade_power(x[n]);
        }
    }
}

static void make_primary(sync_search *y, uint32_t sector)
{
    fade_cf values[SYNC];
    fade_lte_primary(sector, values);
    memset(y->in, 0, BLOCK * sizeof *y->in);
    for (size_t i = 0; i < SYNC; i++) {
        fade_ramp(y->out, BODY, 0, (double)sync_bin(i) / BODY);
        for (size_t n = 0; n < BODY; n++) {
            y->in[n] += values[i] * y->out[n] / BLOCK;
        }
    }
    fade_fft_run(y->forward, y->in, y->wanted);
    memcpy(y->wanted + BLOCK, y->wanted, BLOCK * sizeof *y->wanted);
}

/* Two passes, so that both run on vectors. */
FADE_INLINE void strongest_loop(const float *folded, uint32_t *place)
{
    float top = 0;
    uint32_t first = HALF_FRAME;
#pragma omp simd reduction(max : top)
    for (uint32_t n = 0; n < HALF_FRAME; n++) {
        top = folded[n] > top ? folded[n] : top;
    }
#pragma omp simd reduction(min : first)
    for (uint32_t n = 0; n < HALF_FRAME; n++) {
        const uint32_t here = folded[n] == top ? n : HALF_FRAME;
        first = here < first ? here : first;
    }
    *place = first % HALF_FRAME;
}
FADE_KERNEL(find_strongest, strongest_loop, (const float *folded, uint32_t *place), (folded, place))

FADE_INLINE void fold_loop(float *restrict folded, const float *lags, const float *weights)
{
    for (size_t n = 0; n < SUBFRAME; n++) {
        folded[n] += (lags[2 * n] * lags[2 * n] + lags[2 * n + 1] * lags[2 * n + 1]) * weights[n];
    }
}
FADE_KERNEL(fold, fold_loop, (float *folded, const float *lags, const float *weights),
            (folded, lags, weights))

static void correlate(sync_search *y, uint32_t sector, int32_t step)
{
    const fade_cf *wanted = y->wanted + (uint32_t)(-step * STEP_BINS) % BLOCK;
    memset(y->folded, 0, HALF_FRAME * sizeof *y->folded);
    for (size_t row = 0; row < y->n_antennas * y->n_blocks; row++) {
        const size_t block = row % y->n_blocks;
        const fade_cf *spectrum = y->spectra + row * BLOCK;
        const float *weights = y->weights + row / y->n_blocks * y->length + block * SUBFRAME;
        fade_multiply(y->in, spectrum, wanted, BLOCK);
        symbol_fft_run(y->to_lags, y->in, NULL, y->out);
        fold(y->folded + block % 5 * SUBFRAME, (const float *)y->out, weights);
    }
    for (size_t i = 0; i < PEAKS; i++) {
        uint32_t best = 0;
        find_strongest(y->folded, &best);
        y->peaks[y->n_peaks++] = (peak){sector, best, step, y->folded[best], false};
        for (uint32_t n = HALF_FRAME - 6; n <= HALF_FRAME + 6; n++) {
            y->folded[(best + n) % HALF_FRAME] = 0;
        }
    }
}

static void read_sync(sync_search *y, size_t antenna, size_t position, int32_t step,
                      fade_cf *values)
{
    const double turns = (double)step * STEP_BINS / BLOCK;
    fade_ramp(y->in, BODY, -turns * (double)position, -turns);
    for (size_t n = 0; n < BODY; n++) {
        y->in[n] *= y->narrow[antenna * y->length + position + n];
    }
    fade_fft_run(y->small, y->in, y->out);
    for (size_t i = 0; i < SYNC; i++) {
        values[i] = y->out[sync_bin(i)];
    }
}

/* The secondary signal through the channel that the primary one shows, summed over even and odd
 * half frames. Returns the power that noise would give a correlation. */
static double equalise(sync_search *y, const peak *p, size_t distance, fade_cf sums[2][SYNC])
{
    fade_cf known[SYNC], primary[SYNC], secondary[SYNC];
    fade_lte_primary(p->sector, known);
    memset(sums, 0, 2 * sizeof *sums);
    for (size_t at = p->position, half = 0; at + BODY <= y->length; at += HALF_FRAME, half ^= 1) {
        for (size_t a = 0; a < y->n_antennas && at >= distance; a++) {
            read_sync(y, a, at, p->step, primary);
            read_sync(y, a, at - distance, p->step, secondary);
            for (size_t i = 0; i < SYNC; i++) {
                fade_cf channel = 0;
                for (size_t j = i > 3 ? i - 3 : 0; j <= i + 3 && j < SYNC; j++) {
                    channel += primary[j] * conjf(known[j]);
                }
                sums[half][i] += secondary[i] * conjf(channel);
            }
        }
    }
    return fade_energy(sums[0], SYNC) + fade_energy(sums[1], SYNC);
}

/* Where a symbol's body starts within a subframe, in narrow samples. */
static size_t body_start(const fade_lte_cell *cell, uint32_t symbol)
{
    size_t at = 0;
    for (uint32_t s = 0; s <= symbol; s++) {
        at += fade_lte_prefix(cell, s) * BODY / FADE_LTE_BODY + (s ? BODY : 0);
    }
    return at;
}

static void keep(sync_search *y, const sync_candidate *found)
{
    sync_candidate *place = y->candidates, *weakest = y->candidates;
    for (; place < y->candidates + y->n_candidates && place->cell.cell_id != found->cell.cell_id;
         place++) {
        weakest = place->statistic < weakest->statistic ? place : weakest;
    }
    if (place == y->candidates + MAX_SYNC_CANDIDATES) {
        place = weakest;
    } else if (place == y->candidates + y->n_candidates) {
        y->candidates[y->n_candidates++] = *found;
    }
    *place = found->statistic > place->statistic ? *found : *place;
}

static void try_peak(sync_search *y, peak *p)
{
    p->tried = true;
    for (uint32_t kind = 0; kind < 4; kind++) {
        fade_lte_cell cell = {.tdd = kind & 1, .extended_prefix = kind & 2};
        const uint32_t n = fade_lte_symbols(&cell);
        const size_t primary =
            cell.tdd ? SUBFRAME + body_start(&cell, 2) : body_start(&cell, n / 2 - 1);
        fade_cf sums[2][SYNC];
        const double noise_level =
            equalise(y, p, primary - body_start(&cell, cell.tdd ? n - 1 : n / 2 - 2), sums);
        for (uint32_t guess = 0; guess < 2 * GROUPS && noise_level > 0; guess++) {
            const uint32_t half = guess % 2;
            cell.cell_id = guess / 2 * 3 + p->sector;
            fade_cf sum = 0;
            for (size_t i = 0; i < SYNC; i++) {
                sum += sums[0][i] * y->secondary[cell.cell_id][half][i] +
                       sums[1][i] * y->secondary[cell.cell_id][1 - half][i];
            }
            if (fade_power(sum) >
                (cell.cell_id == y->wanted_id || y->wanted_id < 0 ? y->threshold : SYNC_THRESHOLD) *
                    noise_level) {
                const size_t start =
                    (p->position + (2 + half) * HALF_FRAME - primary) % (2 * (size_t)HALF_FRAME);
                keep(y, &(sync_candidate){cell, (double)start / LTE_NARROW_HZ, p->step * STEP_HZ,
                                          fade_power(sum) / noise_level});
            }
        }
    }
}

/* The prefixes give the offset within a subcarrier; a steady tone is in the bodies too, and
 * cancels. */
static void refine_offset(const sync_search *y, sync_candidate *s)
{
    const int64_t start = lround(s->start_s * LTE_NARROW_HZ) - 2L * HALF_FRAME;
    double complex sum = 0;
    for (size_t a = 0; a < y->n_antennas; a++) {
        const fade_cf *x = y->narrow + a * y->length;
        for (int64_t at = start; at < (int64_t)y->length;
             at += s->cell.tdd ? HALF_FRAME : SUBFRAME) {
            for (uint32_t symbol = 0; symbol < fade_lte_symbols(&s->cell); symbol++) {
                const int64_t body = at + (int64_t)body_start(&s->cell, symbol);
                const int64_t prefix = fade_lte_prefix(&s->cell, symbol) * BODY / FADE_LTE_BODY;
                if (body >= prefix && body + 2L * BODY <= (int64_t)y->length) {
                    sum += fade_dot(x + body - prefix + BODY, x + body - prefix, (size_t)prefix) -
                           fade_dot(x + body + BODY, x + body, BODY) * (float)prefix / BODY;
                }
            }
        }
    }
    const double turns = carg(sum) / (2 * FADE_PI) - s->cfo_hz / FADE_LTE_SPACING_HZ;
    s->cfo_hz += (turns - rint(turns)) * FADE_LTE_SPACING_HZ;
}

static int by_power(const void *left, const void *right)
{
    const peak *a = left, *b = right;
    return (a->power < b->power) - (a->power > b->power);
}

static void try_peaks(sync_search *y)
{
    uint32_t tries[3] = {0};
    qsort(y->peaks, y->n_peaks, sizeof *y->peaks, by_power);
    for (peak *p = y->peaks; p < y->peaks + y->n_peaks; p++) {
        if (tries[p->sector]++ < FIRST_TRIES) {
            try_peak(y, p);
        }
    }
    /* A strong cell's echoes at wrong offsets crowd out weak ones, which share its offset. */
    const sync_candidate *best = y->candidates;
    for (int32_t i = 1; i < y->n_candidates; i++) {
        best = y->candidates[i].statistic > best->statistic ? &y->candidates[i] : best;
    }
    const int64_t step = y->n_candidates ? lround(best->cfo_hz / STEP_HZ) : INT32_MAX;
    for (peak *p = y->peaks; p < y->peaks + y->n_peaks; p++) {
        if (!p->tried && p->step == step) {
            try_peak(y, p);
        }
    }
    for (int32_t i = 0; i < y->n_candidates; i++) {
        refine_offset(y, &y->candidates[i]);
    }
}

static bool allocate(sync_search *y, size_t n_steps)
{
    fade_arena *arena = &y->arena;
    y->narrow = fade_arena_alloc(arena, y->n_antennas * y->length, sizeof(fade_cf));
    y->weights = fade_arena_alloc(arena, y->n_antennas * y->length, sizeof(float));
    y->spectra = fade_arena_alloc(arena, y->n_antennas * y->n_blocks * BLOCK, sizeof(fade_cf));
    y->folded = fade_arena_alloc(arena, HALF_FRAME, sizeof(float));
    y->in = fade_arena_alloc(arena, BLOCK, sizeof(fade_cf));
    y->out = fade_arena_alloc(arena, BLOCK, sizeof(fade_cf));
    y->wanted = fade_arena_alloc(arena, 2 * (size_t)BLOCK, sizeof(fade_cf));
    y->secondary = fade_arena_alloc(arena, 3 * (size_t)GROUPS, sizeof *y->secondary);
    y->peaks = fade_arena_alloc(arena, 3 * n_steps * PEAKS, sizeof *y->peaks);
    y->small = fade_fft_create(BODY, FADE_FFT_FORWARD);
    y->forward = fade_fft_create(BLOCK, FADE_FFT_FORWARD);
    y->to_lags = symbol_fft_create(BLOCK, NULL, SUBFRAME);
    return !arena->failed && y->small && y->forward && y->to_lags;
}

int32_t lte_find_sync_candidates(const search *s, const cell_query *query, double centre_hz,
                                 sync_candidate *candidates)
{
    const acquisition *known = query->known;
    const double rate_hz = s->samples->rate_hz, ratio = rate_hz / LTE_NARROW_HZ;
    const int32_t centre =
        known ? (int32_t)lround((known->where.cfo_turns * rate_hz - centre_hz) / STEP_HZ) : 0;
    const int32_t reach =
        known ? 0 : (int32_t)lround(fmin(s->max_cfo_hz, SYNC_REACH_HZ) / STEP_HZ + 0.2);
    const int64_t wanted = known ? known->cell.cell_id : query->keys.cell_id;
    uint32_t antennas[ANTENNAS];
    sync_search y = {.length = (size_t)((double)s->count / ratio), .candidates = candidates};
    y.n_antennas = strongest_antennas(s->samples, ANTENNAS, antennas);
    /* Whole half frames, so that every position is seen equally often. */
    y.n_blocks = y.length > BODY ? (y.length - BODY) / HALF_FRAME * 5 : 0;
    y.threshold = wanted >= 0         ? CHOSEN_THRESHOLD
                  : query->n_followed ? NEIGHBOUR_THRESHOLD
                                      : SYNC_THRESHOLD;
    y.wanted_id = wanted;
    /* The narrow copy is of the band around centre_hz. */
    samples view = *s->samples;
    view.offset_turns += centre_hz / rate_hz;
    for (size_t i = 0; i < view.n_tones; i++) {
        view.tone_turns[i] -= centre_hz / rate_hz;
    }
    const bool ready =
        allocate(&y, 2 * (size_t)reach + 1) &&
        narrow_copy(&view, s->first, ratio, antennas, (uint32_t)y.n_antennas, y.narrow, y.length);
    if (ready && y.n_antennas && y.n_blocks) {
        prepare(&y);
        for (uint32_t sector = 0; sector < 3; sector++) {
            if (wanted >= 0 && wanted % 3 != sector) {
                continue;
            }
            for (uint32_t i = 0; i < 2 * GROUPS; i++) {
                fade_lte_secondary(i / 2 * 3 + sector, i % 2,
                                   y.secondary[i / 2 * 3 + sector][i % 2]);
            }
            make_primary(&y, sector);
            for (int32_t step = centre - reach; step <= centre + reach; step++) {
                correlate(&y, sector, step);
            }
        }
        try_peaks(&y);
        for (int32_t i = 0; i < y.n_candidates; i++) {
            candidates[i].cfo_hz += centre_hz;
        }
    }
    fade_fft_destroy(y.small);
    fade_fft_destroy(y.forward);
    symbol_fft_destroy(y.to_lags);
    fade_arena_free(&y.arena);
    return ready ? y.n_candidates : -1;
}
