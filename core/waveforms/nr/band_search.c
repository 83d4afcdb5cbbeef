/* Differential correlation over frequency. The product of neighbouring subcarriers depends on
 * neither the channel nor the timing, but for a phase that gives the timing. So one correlation of
 * a window's products with the PSS's covers all frequencies, in half subcarriers, at less cost than
 * a matched filter at each point of the raster. Only the products' phases are kept, so that spurs
 * and strong neighbours have no weight and one threshold serves everywhere. */
#include "band_search.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>
#include <math.h>
#include <string.h>

enum { ANTENNAS = 4, PRODUCTS = FADE_NR_SYNC_LENGTH - 1 };

/* Noise scores an exponential of mean 1, and a clean PSS 126. These pass about one place in
 * 100,000 and, on the raster, one in 10,000: some tens in 5 ms at 30.72 MS/s. */
#define THRESHOLD 11.5F
#define RASTER_THRESHOLD 9.2F

struct band_search {
    fade_arena arena;
    samples *input;
    uint32_t numerology;
    size_t window, size;
    double bin_hz;
    fade_fft *forward, *inverse;
    fade_cf *read, *in, *out, *products, *spectrum;
    fade_cf *templates; /* [sector][size]: transformed, conjugated and scaled */
    float *thresholds;  /* [size]; infinite where a block would not fit */
};

static double bin_offset_hz(const band_search *b, size_t bin)
{
    return (2 * bin < b->size ? (double)bin : (double)bin - (double)b->size) * b->bin_hz;
}

static void make_templates(band_search *b)
{
    const double bins = nr_spacing_hz(b->numerology) / b->bin_hz;
    const float scale = 1 / ((float)b->size * sqrtf(PRODUCTS));
    for (uint32_t sector = 0; sector < SECTORS; sector++) {
        float primary[FADE_NR_SYNC_LENGTH];
        fade_nr_primary(sector, primary);
        memset(b->products, 0, b->size * sizeof *b->products);
        for (size_t n = 0; n < PRODUCTS; n++) {
            const double middle =
                (double)(FADE_NR_SYNC_FIRST + n) + 0.5 - FADE_NR_SUBCARRIERS / 2.0;
            const size_t bin = (size_t)lround(middle * bins - 1 + (double)b->size) % b->size;
            b->products[bin] = primary[n] * primary[n + 1] * scale;
        }
        fade_fft_run(b->forward, b->products, b->out);
        for (size_t m = 0; m < b->size; m++) {
            b->templates[sector * b->size + m] = conjf(b->out[m]);
        }
    }
}

static void set_thresholds(band_search *b, double carrier_hz, double max_cfo_hz)
{
    const double half_block_hz = (FADE_NR_SUBCARRIERS / 2.0 - 1) * nr_spacing_hz(b->numerology);
    for (size_t bin = 0; bin < b->size; bin++) {
        const double offset_hz = bin_offset_hz(b, bin), frequency_hz = carrier_hz + offset_hz;
        const bool on_raster = fabs(fade_nr_raster_hz(frequency_hz) - frequency_hz) <= max_cfo_hz;
        b->thresholds[bin] = fabs(offset_hz) + half_block_hz > b->input->rate_hz / 2 ? INFINITY
                             : on_raster ? RASTER_THRESHOLD
                                         : THRESHOLD;
    }
}

band_search *band_search_create(samples *input, uint32_t numerology, double carrier_hz,
                                double max_cfo_hz)
{
    fade_arena arena = {0};
    band_search *b = fade_arena_alloc(&arena, 1, sizeof *b);
    if (!b) {
        return NULL;
    }
    *b = (band_search){.arena = arena, .input = input, .numerology = numerology};
    b->window = (size_t)lround(input->rate_hz / nr_spacing_hz(numerology));
    b->size = fade_fft_size(2 * b->window);
    b->bin_hz = input->rate_hz / (double)b->size;
    b->read = fade_arena_alloc(&b->arena, b->window * input->n_rx, sizeof(fade_cf));
    b->in = fade_arena_alloc(&b->arena, b->size, sizeof(fade_cf));
    b->out = fade_arena_alloc(&b->arena, b->size + 2, sizeof(fade_cf));
    b->products = fade_arena_alloc(&b->arena, b->size, sizeof(fade_cf));
    b->spectrum = fade_arena_alloc(&b->arena, b->size, sizeof(fade_cf));
    b->templates = fade_arena_alloc(&b->arena, b->size * SECTORS, sizeof(fade_cf));
    b->thresholds = fade_arena_alloc(&b->arena, b->size, sizeof(float));
    b->forward = fade_fft_create(b->size, FADE_FFT_FORWARD);
    b->inverse = fade_fft_create(b->size, FADE_FFT_INVERSE);
    if (b->arena.failed || !b->forward || !b->inverse) {
        band_search_destroy(b);
        return NULL;
    }
    make_templates(b);
    set_thresholds(b, carrier_hz, max_cfo_hz);
    return b;
}

void band_search_destroy(band_search *b)
{
    if (b) {
        fade_fft_destroy(b->forward);
        fade_fft_destroy(b->inverse);
        fade_arena_free(&b->arena);
    }
}

FADE_INLINE void add_products_loop(const fade_cf *bins, size_t count, fade_cf *restrict sums)
{
#pragma omp simd
    for (size_t m = 0; m < count; m++) {
        sums[m] += bins[m + 2] * conjf(bins[m]);
    }
}
FADE_KERNEL(add_products, add_products_loop, (const fade_cf *bins, size_t count, fade_cf *sums),
            (bins, count, sums))

FADE_INLINE void keep_phases_loop(fade_cf *values, size_t count)
{
#pragma omp simd
    for (size_t m = 0; m < count; m++) {
        values[m] *= 1 / sqrtf(fade_power(values[m]) + 1e-20F);
    }
}
FADE_KERNEL(keep_phases, keep_phases_loop, (fade_cf * values, size_t count), (values, count))

FADE_INLINE void count_over_loop(const fade_cf *values, const float *thresholds, size_t count,
                                 uint32_t *over)
{
    uint32_t sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t m = 0; m < count; m++) {
        sum += fade_power(values[m]) > thresholds[m];
    }
    *over = sum;
}
FADE_KERNEL(count_over, count_over_loop,
            (const fade_cf *values, const float *thresholds, size_t count, uint32_t *over),
            (values, thresholds, count, over))

/* b->out holds one sector's correlation for the window at `position`. */
static void take_peaks(const band_search *b, int64_t position, uint32_t sector,
                       candidate_list *list)
{
    const double prefix = (double)b->window * SSB_PREFIX / SSB_BODY;
    uint32_t over = 0;
    count_over(b->out, b->thresholds, b->size, &over);
    for (size_t bin = 0; over && bin < b->size; bin++) {
        const float score = fade_power(b->out[bin]);
        if (score > b->thresholds[bin]) {
            const double body = -cargf(b->out[bin]) / (2 * FADE_PI) * (double)b->size / 2;
            candidates_add(list,
                           &(candidate){b->numerology, sector, (double)position + body - prefix,
                                        bin_offset_hz(b, bin), score - b->thresholds[bin]});
        }
    }
}

void band_search_run(band_search *b, int64_t first, int64_t end, candidate_list *list)
{
    uint32_t antennas[ANTENNAS];
    const uint32_t n_antennas = strongest_antennas(b->input, ANTENNAS, antennas);
    const int64_t hop = (int64_t)b->window / WINDOWS_PER_BODY;
    for (int64_t position = first; n_antennas && position < end; position += hop) {
        samples_read(b->input, position, b->window, NULL, b->read, b->window);
        memset(b->products, 0, b->size * sizeof *b->products);
        for (size_t a = 0; a < n_antennas; a++) {
            /* To unit power, so that the products' squares stay within single precision. */
            const float gain =
                (float)(1 / sqrt(b->input->levels[antennas[a]].power * (double)b->window));
            const fade_cf *read = b->read + antennas[a] * b->window;
            for (size_t i = 0; i < b->window; i++) {
                b->in[i] = read[i] * gain;
            }
            fade_fft_run(b->forward, b->in, b->out);
            memcpy(b->out + b->size, b->out, 2 * sizeof *b->out);
            add_products(b->out, b->size, b->products);
        }
        keep_phases(b->products, b->size);
        fade_fft_run(b->forward, b->products, b->spectrum);
        for (uint32_t sector = 0; sector < SECTORS; sector++) {
            fade_multiply(b->products, b->spectrum, b->templates + sector * b->size, b->size);
            fade_fft_run(b->inverse, b->products, b->out);
            take_peaks(b, position, sector, list);
        }
    }
}
