/* A whole period is one inverse FFT. Any other takes Bluestein's chirp transform, which writes
 * k n as (k^2 + n^2 - (n - k)^2) / 2 and so turns the sum into a convolution. */
#include "tones.h"

#include "kernels.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

struct sim_tones {
    fade_arena arena;
    size_t n_bins, n_samples, size;
    size_t first_slot; /* of the inverse FFT's input */
    fade_fft *inverse, *forward;
    fade_cf *spectrum; /* [size], 0 outside the tones */
    fade_cf *after;    /* [sample], or NULL for none */
    /* The chirp transform's. */
    fade_cf *before, *response, *work[2];
};

size_t sim_quick_size(size_t n)
{
    /* FFTW's unmeasured plans for large sizes with a factor 3 are slower than the next power of 2.
     */
    const size_t size = fade_fft_size(n);
    return size > 512 && size % 3 == 0 ? size / 3 * 4 : size;
}

static fade_cf *values_for(sim_tones *t, size_t n)
{
    return fade_arena_alloc(&t->arena, n, sizeof(fade_cf));
}

static bool plan_whole(sim_tones *t, int32_t first_bin, double offset)
{
    const int64_t size = (int64_t)t->size;
    t->first_slot = (size_t)((first_bin % size + size) % size);
    t->after = offset != 0 ? values_for(t, t->n_samples) : NULL;
    if (t->after) {
        fade_ramp(t->after, t->n_samples, 0, offset / (double)size);
    }
    return !t->arena.failed;
}

static bool plan_chirp(sim_tones *t, double lowest_bin, double period)
{
    t->forward = fade_fft_create(t->size, FADE_FFT_FORWARD);
    t->before = values_for(t, t->n_bins);
    t->after = values_for(t, t->n_samples);
    t->response = values_for(t, t->size);
    t->work[0] = values_for(t, t->size);
    t->work[1] = values_for(t, t->size);
    if (t->arena.failed || !t->forward) {
        return false;
    }
    for (size_t k = 0; k < t->n_bins; k++) {
        t->before[k] = fade_turn((double)(k * k) / 2 / period);
        t->work[0][(t->size - k) % t->size] = conjf(t->before[k]) / (float)t->size;
    }
    for (size_t n = 0; n < t->n_samples; n++) {
        const double chirp_cycles = (double)(n * n) / 2 / period;
        t->work[0][n] = fade_turn(-chirp_cycles) / (float)t->size;
        t->after[n] = fade_turn(chirp_cycles + lowest_bin * (double)n / period);
    }
    fade_fft_run(t->forward, t->work[0], t->response);
    return true;
}

sim_tones *sim_tones_create(int32_t first_bin, double offset, size_t n_bins, double period,
                            size_t n_samples)
{
    sim_tones *t = calloc(1, sizeof *t);
    if (!t) {
        return NULL;
    }
    const bool whole = fabs(period - rint(period)) < 1e-7 && (double)n_bins <= rint(period);
    t->n_bins = n_bins;
    t->n_samples = n_samples;
    t->size = whole ? (size_t)rint(period) : sim_quick_size(n_bins + n_samples - 1);
    t->inverse = fade_fft_create(t->size, FADE_FFT_INVERSE);
    t->spectrum = values_for(t, t->size);
    if (!t->inverse ||
        !(whole ? plan_whole(t, first_bin, offset) : plan_chirp(t, first_bin + offset, period))) {
        sim_tones_destroy(t);
        return NULL;
    }
    return t;
}

static void run_whole(sim_tones *t, const fade_cf *values, fade_cf *out)
{
    const size_t room = t->size - t->first_slot, head = room < t->n_bins ? room : t->n_bins;
    memcpy(t->spectrum + t->first_slot, values, head * sizeof *values);
    memcpy(t->spectrum, values + head, (t->n_bins - head) * sizeof *values);
    fade_fft_run(t->inverse, t->spectrum, out);
    for (size_t n = t->size; n < t->n_samples; n += t->size) {
        const size_t left = t->n_samples - n;
        memcpy(out + n, out, (left < t->size ? left : t->size) * sizeof *out);
    }
    if (t->after) {
        sim_multiply(out, out, t->after, t->n_samples);
    }
}

static void run_chirp(sim_tones *t, const fade_cf *values, fade_cf *out)
{
    sim_multiply(t->spectrum, values, t->before, t->n_bins);
    fade_fft_run(t->forward, t->spectrum, t->work[0]);
    sim_multiply(t->work[0], t->work[0], t->response, t->size);
    fade_fft_run(t->inverse, t->work[0], t->work[1]);
    sim_multiply(out, t->work[1], t->after, t->n_samples);
}

void sim_tones_run(sim_tones *t, const fade_cf *values, fade_cf *out)
{
    if (t->forward) {
        run_chirp(t, values, out);
    } else {
        run_whole(t, values, out);
    }
}

void sim_tones_destroy(sim_tones *t)
{
    if (t) {
        fade_fft_destroy(t->inverse);
        fade_fft_destroy(t->forward);
        fade_arena_free(&t->arena);
        free(t);
    }
}
