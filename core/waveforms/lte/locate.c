/* One transform of a radio frame gives the band around every offset, so the primary sync signal is
 * correlated at each for the price of one short inverse transform. It comes twice in the frame, and
 * the two halves' powers are added. */
#include "locate.h"

#include <fadescope/dsp.h>
#include <fadescope/lte.h>
#include <math.h>

#define FRAME_S 10e-3
enum {
    SUBCARRIER_BINS = 150,
    SYNC_BINS = (FADE_LTE_SYNC_LENGTH + 2) * SUBCARRIER_BINS,
    SIZE = 12288,    /* of the inverse transform: a peak between two samples loses 2.3 dB */
    STEP_BINS = 110, /* between offsets: a peak between two loses 2 dB */
    FINE_SIZE = 3 * SIZE,
    MOST_ASIDE = 24, /* subcarriers: the match there is 4.3 dB down, as much as those two losses */
};
/* Against the mean. Noise passes it once in 3e7 positions, and 20 MHz holds as many. */
#define THRESHOLD 10.0

typedef struct {
    fade_arena arena;
    size_t length;
    fade_cf *spectrum, *primary, *in, *out; /* primary: [sector][SYNC_BINS] */
    fade_fft *inverse, *fine;
} locator;

static void make_primaries(locator *l)
{
    for (uint32_t sector = 0; sector < 3; sector++) {
        fade_cf values[FADE_LTE_SYNC_LENGTH];
        fade_lte_primary(sector, values);
        for (int32_t k = 0; k < SYNC_BINS; k++) {
            const double at = (k - SYNC_BINS / 2.0) / SUBCARRIER_BINS, sine = sin(FADE_PI * at);
            fade_cf sum = 0;
            /* A symbol's spectrum is a sinc about each subcarrier. */
            for (uint32_t i = 0; i < FADE_LTE_SYNC_LENGTH; i++) {
                const double distance = at - fade_lte_bin(i, FADE_LTE_SYNC_LENGTH);
                sum += values[i] *
                       (float)(distance == 0 ? cos(FADE_PI * at) : sine / (FADE_PI * distance));
            }
            l->primary[sector * SYNC_BINS + (uint32_t)k] = conjf(sum) * fade_turn(at / 2);
        }
    }
}

/* Leaves the spectrum with its lowest frequency first, and with narrow carriers cut down. */
static bool transform(locator *l, samples *input)
{
    uint32_t antenna = 0;
    fade_cf *wide = fade_arena_alloc(&l->arena, l->length * input->n_rx, sizeof *wide);
    fade_fft *fft = wide ? fade_fft_create(l->length, FADE_FFT_FORWARD) : NULL;
    samples_survey(input, input->first, l->length);
    const bool ready = fft && strongest_antennas(input, 1, &antenna);
    if (ready) {
        samples_read(input, input->first, l->length, NULL, wide, l->length);
        fade_fft_run(fft, wide + antenna * l->length, l->spectrum);
        for (size_t k = 0; k < l->length; k++) {
            wide[k] = l->spectrum[(k + l->length - l->length / 2) % l->length];
        }
        for (size_t k = 0; k < l->length; k += SUBCARRIER_BINS) {
            const size_t count = l->length - k < SUBCARRIER_BINS ? l->length - k : SUBCARRIER_BINS;
            const double energy = fade_energy(wide + k, count);
            for (size_t i = k; i < k + count; i++) {
                l->spectrum[i] = energy > 0 ? wide[i] / (float)sqrt(energy) : 0;
            }
        }
    }
    fade_fft_destroy(fft);
    return ready;
}

static double best_peak(locator *l, size_t first_bin, const fade_fft *inverse, size_t size)
{
    double best = 0;
    for (size_t sector = 0; sector < 3; sector++) {
        fade_multiply(l->in, l->spectrum + first_bin, l->primary + sector * SYNC_BINS, SYNC_BINS);
        fade_fft_run(inverse, l->in, l->out);
        float top = 0, total = 0;
#pragma omp simd reduction(max : top) reduction(+ : total)
        for (size_t n = 0; n < size / 2; n++) {
            const float power = fade_power(l->out[n]) + fade_power(l->out[n + size / 2]);
            top = power > top ? power : top;
            total += power;
        }
        best = fmax(best, total > 0 ? top / total * (double)size / 2 : 0);
    }
    return best;
}

/* The sequence also matches itself whole subcarriers aside, a little less well. The coarse steps
 * cannot tell which of those is the centre. */
static size_t centred(locator *l, size_t found_bin)
{
    size_t centre = found_bin;
    double best = 0;
    for (int64_t aside = -MOST_ASIDE; aside <= MOST_ASIDE; aside++) {
        const int64_t bin = (int64_t)found_bin + aside * SUBCARRIER_BINS;
        const bool fits = bin >= 0 && (size_t)bin + SYNC_BINS <= l->length;
        const double peak = fits ? best_peak(l, (size_t)bin, l->fine, FINE_SIZE) : 0;
        centre = peak > best ? (size_t)bin : centre;
        best = fmax(best, peak);
    }
    return centre;
}

size_t lte_locate(samples *input, double carrier_hz, double *offsets_hz, size_t most)
{
    (void)carrier_hz;
    locator l = {.length = (size_t)lround(FRAME_S * input->rate_hz)};
    if (l.length < SYNC_BINS || input->end - input->first < (int64_t)l.length) {
        return 0;
    }
    const size_t n_steps = (l.length - SYNC_BINS) / STEP_BINS + 1;
    double *peaks = fade_arena_alloc(&l.arena, n_steps, sizeof *peaks);
    l.spectrum = fade_arena_alloc(&l.arena, l.length, sizeof(fade_cf));
    l.primary = fade_arena_alloc(&l.arena, 3 * (size_t)SYNC_BINS, sizeof(fade_cf));
    l.in = fade_arena_alloc(&l.arena, FINE_SIZE, sizeof(fade_cf));
    l.out = fade_arena_alloc(&l.arena, FINE_SIZE, sizeof(fade_cf));
    l.inverse = l.arena.failed ? NULL : fade_fft_create(SIZE, FADE_FFT_INVERSE);
    l.fine = l.inverse ? fade_fft_create(FINE_SIZE, FADE_FFT_INVERSE) : NULL;
    const bool ready = l.fine && transform(&l, input);
    if (ready) {
        make_primaries(&l);
    }
    for (size_t step = 0; ready && step < n_steps; step++) {
        peaks[step] = best_peak(&l, step * STEP_BINS, l.inverse, SIZE);
    }
    size_t count = 0;
    while (ready && count < most) {
        size_t best = 0;
        for (size_t step = 1; step < n_steps; step++) {
            best = peaks[step] > peaks[best] ? step : best;
        }
        if (!(peaks[best] > THRESHOLD)) {
            break;
        }
        const double bin =
            (double)centred(&l, best * STEP_BINS) + SYNC_BINS / 2.0 - floor((double)l.length / 2);
        offsets_hz[count++] = 1e3 * rint(bin / FRAME_S / 1e3);
        /* Its other matches lie anywhere in its own width. */
        for (size_t step = 0; step < n_steps; step++) {
            peaks[step] =
                fabs((double)step - (double)best) * STEP_BINS < SYNC_BINS ? 0 : peaks[step];
        }
    }
    fade_fft_destroy(l.inverse);
    fade_fft_destroy(l.fine);
    fade_arena_free(&l.arena);
    return count;
}
