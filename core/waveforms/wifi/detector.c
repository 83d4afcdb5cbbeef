/* Schmidl and Cox's metric at a lag of 16, over blocks of one period. Each block loses its own
 * mean, so DC cannot pass for L-STF. A candidate is where the metric falls, so a steady tone gives
 * none and hides no stronger packet. */
#include "detector.h"

#include <fadescope/dsp.h>
#include <fadescope/vector.h>
#include <math.h>
#include <string.h>

enum {
    PERIOD = 16,
    BLOCKS = WIFI_DETECTOR_STEP / PERIOD,
    WINDOW = 5, /* blocks in the metric: half of L-STF, whose start is often lost to gain control */
    FALL = 3,   /* blocks from the plateau's end to where its fall is seen */
    HISTORY = WINDOW + FALL,
};

/* Of the squared correlation. L-STF reaches it at an SNR of -2.5 dB, and noise in one block of
 * 16,000. */
#define THRESHOLD 0.13
/* The plateau has ended when the squared correlation is this share of its peak. */
#define FALLEN 0.36
/* What is left of DC's weight after a step: a memory of about 3 ms. */
#define DC_MEMORY (1 - 1.0 / 128)
/* A variance below this share of the power is rounding. */
#define ROUNDING 1e-5F

/* Of a block: its mean, its variance, and its covariance with the block before. */
typedef struct {
    float mean_re[BLOCKS + 1], mean_im[BLOCKS + 1], energy[BLOCKS + 1];
    float lagged_re[BLOCKS + 1], lagged_im[BLOCKS + 1];
} block_sums;

typedef struct {
    double complex sum;
    double weight;
} dc_mean;

struct wifi_detector {
    wifi_baseband *baseband;
    fade_cf *chunk, *dc;
    dc_mean *means;
    int64_t first; /* of the chunk */
    size_t next;   /* block in it */
    double peak;
    /* Over all antennas, after the last HISTORY blocks of the chunk before. */
    double lagged_re[HISTORY + BLOCKS], lagged_im[HISTORY + BLOCKS], energy[HISTORY + BLOCKS];
    double metric[BLOCKS];
};

wifi_detector *wifi_detector_create(wifi_baseband *baseband, fade_arena *arena)
{
    wifi_detector *d = fade_arena_alloc(arena, 1, sizeof *d);
    if (d) {
        const size_t n_rx = baseband->n_rx;
        d->baseband = baseband;
        d->chunk = fade_arena_alloc(arena, n_rx * (WIFI_DETECTOR_STEP + PERIOD), sizeof *d->chunk);
        d->dc = fade_arena_alloc(arena, n_rx, sizeof *d->dc);
        d->means = fade_arena_alloc(arena, n_rx, sizeof *d->means);
    }
    return d;
}

void wifi_detector_restart(wifi_detector *d, int64_t position)
{
    *d = (wifi_detector){.baseband = d->baseband,
                         .chunk = d->chunk,
                         .dc = d->dc,
                         .means = d->means,
                         .first = position - WIFI_DETECTOR_STEP,
                         .next = BLOCKS};
    memset(d->means, 0, d->baseband->n_rx * sizeof *d->means);
}

int64_t wifi_detector_position(const wifi_detector *d)
{
    return d->first + (int64_t)(d->next * PERIOD);
}

FADE_INLINE void sum_blocks(const fade_cf *x, block_sums *restrict s)
{
    for (size_t block = 0; block <= BLOCKS; block++) {
        const fade_cf *now = x + block * PERIOD, *before = block ? now - PERIOD : now;
        fade_vec sum = {0}, energy = {0}, straight = {0}, crossed = {0};
        for (size_t i = 0; i < PERIOD; i += FADE_CF_LANES) {
            const fade_vec late = fade_vec_load(now + i), early = fade_vec_load(before + i);
            sum += late;
            energy += late * late;
            straight += late * early;
            crossed += late * fade_vec_swap(early);
        }
        const fade_cf mean = fade_vec_complex_sum(sum) / PERIOD;
        const fade_cf lagged = fade_vec_sums(straight, crossed * fade_vec_of_pair(-1, 1));
        s->mean_re[block] = crealf(mean);
        s->mean_im[block] = cimagf(mean);
        s->energy[block] = fade_vec_sum(energy);
        s->lagged_re[block] = crealf(lagged);
        s->lagged_im[block] = cimagf(lagged);
    }
}

/* DC is the mean of the blocks' means, each weighed by its precision, so that the pauses count. */
FADE_INLINE void add_antenna(wifi_detector *restrict d, const block_sums *restrict s, dc_mean *mean)
{
    double sum_re = 0, sum_im = 0, weights = 0;
#pragma omp simd reduction(+ : sum_re, sum_im, weights)
    for (size_t i = 0; i < BLOCKS; i++) {
        const float re = s->mean_re[i + 1], im = s->mean_im[i + 1];
        const float energy = s->energy[i + 1] - PERIOD * (re * re + im * im);
        const float lagged_re =
            s->lagged_re[i + 1] - PERIOD * (re * s->mean_re[i] + im * s->mean_im[i]);
        const float lagged_im =
            s->lagged_im[i + 1] - PERIOD * (im * s->mean_re[i] - re * s->mean_im[i]);
        const float varies = energy > ROUNDING * s->energy[i + 1] ? 1.0F : 0.0F;
        const double weight = varies / (fabs((double)energy) + 1e-60);
        d->energy[HISTORY + i] += varies * energy;
        d->lagged_re[HISTORY + i] += varies * lagged_re;
        d->lagged_im[HISTORY + i] += varies * lagged_im;
        sum_re += weight * re;
        sum_im += weight * im;
        weights += weight;
    }
    const double memory = weights > 0 ? DC_MEMORY : 1;
    mean->sum = memory * mean->sum + CMPLX(sum_re, sum_im);
    mean->weight = memory * mean->weight + weights;
}

FADE_INLINE double window_sum(const double *values, size_t newest)
{
    double sum = 0;
    for (size_t i = 0; i < WINDOW; i++) {
        sum += values[newest - i];
    }
    return sum;
}

FADE_INLINE void measure_loop(wifi_detector *d)
{
    double *const rows[] = {d->lagged_re, d->lagged_im, d->energy};
    for (size_t i = 0; i < FADE_COUNT(rows); i++) {
        memcpy(rows[i], rows[i] + BLOCKS, HISTORY * sizeof(double));
        memset(rows[i] + HISTORY, 0, BLOCKS * sizeof(double));
    }
    for (size_t rx = 0; rx < d->baseband->n_rx; rx++) {
        block_sums sums;
        dc_mean *mean = &d->means[rx];
        sum_blocks(d->chunk + rx * (WIFI_DETECTOR_STEP + PERIOD), &sums);
        add_antenna(d, &sums, mean);
        d->dc[rx] = mean->weight > 0 ? (fade_cf)(mean->sum / mean->weight) : 0;
    }
    for (size_t i = 0; i < BLOCKS; i++) {
        const double re = window_sum(d->lagged_re, HISTORY + i);
        const double im = window_sum(d->lagged_im, HISTORY + i);
        const double most =
            window_sum(d->energy, HISTORY + i) * window_sum(d->energy, HISTORY + i - 1);
        d->metric[i] = (re * re + im * im) / (most + 1e-200);
    }
}
FADE_KERNEL(measure, measure_loop, (wifi_detector * d), (d))

bool wifi_detector_next(wifi_detector *d, int64_t end, wifi_candidate *candidate)
{
    for (;;) {
        while (d->next < BLOCKS) {
            const size_t block = d->next++;
            const double metric = d->metric[block];
            if (metric < FALLEN * d->peak) {
                const size_t plateau = HISTORY + block - FALL;
                const double angle =
                    atan2(window_sum(d->lagged_im, plateau), window_sum(d->lagged_re, plateau));
                *candidate = (wifi_candidate){wifi_detector_position(d),
                                              angle / (2 * FADE_PI * PERIOD), d->dc};
                d->peak = 0;
                return true;
            }
            if (metric > THRESHOLD && metric > d->peak) {
                d->peak = metric < 1 ? metric : 1;
            }
        }
        if (d->first + 2 * WIFI_DETECTOR_STEP > end) {
            return false;
        }
        d->first += WIFI_DETECTOR_STEP;
        d->next = 0;
        wifi_baseband_read(d->baseband, d->first - PERIOD, WIFI_DETECTOR_STEP + PERIOD, d->chunk);
        measure(d);
    }
}
