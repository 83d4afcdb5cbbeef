#include "tones.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum {
    SEGMENTS = 16,   /* averaged: noise then reaches three times its mean once in 1e7 bins */
    NEIGHBOURS = 48, /* bins either side that give the level around a peak */
    LOBE = 2,        /* bins either side that a Hann window spreads a tone over */
};
/* A weaker carrier leaks under -35 dB into most subcarriers, and is left to the estimators. */
#define LEAST_SHARE 0.03
#define LEAST_PROMINENCE 10.0

typedef struct {
    size_t size;
    double *power;
    double complex *advance; /* each bin against itself half a transform earlier */
} periodogram;

static void measure(samples *s, int64_t first, size_t count, const fade_fft *fft, fade_cf *work,
                    periodogram *p)
{
    const size_t size = p->size;
    fade_cf *window = work, *out = work + size, *earlier = out + size, *in = earlier + size;
    uint32_t antenna = 0;
    strongest_antennas(s, 1, &antenna);
    for (size_t i = 0; i < size; i++) {
        window[i] = (1 - crealf(fade_turn((double)i / (double)size))) / 2;
    }
    for (size_t n = 0; n < SEGMENTS; n++) {
        const size_t start = n / 2 * (count - 2 * size) / (SEGMENTS / 2) + n % 2 * size / 2;
        samples_read(s, first + (int64_t)start, size, window, in, size);
        fade_fft_run(fft, in + antenna * size, n % 2 ? out : earlier);
        for (size_t k = 0; n % 2 && k < size; k++) {
            p->power[k] += (double)fade_power(out[k]) + fade_power(earlier[k]);
            p->advance[k] += out[k] * conjf(earlier[k]);
        }
    }
}

static void pick(samples *s, periodogram *p)
{
    const size_t size = p->size;
    double total = 0;
    for (size_t k = 0; k < size; k++) {
        total += p->power[k];
    }
    while (size > 0 && s->n_tones < MAX_TONES) {
        size_t peak = 0;
        for (size_t k = 1; k < size; k++) {
            peak = p->power[k] > p->power[peak] ? k : peak;
        }
        double around[2 * NEIGHBOURS + 1], own = 0;
        for (size_t i = 0; i < FADE_COUNT(around); i++) {
            around[i] = p->power[(peak + size + i - NEIGHBOURS) % size];
            own += i + LOBE >= NEIGHBOURS && i <= NEIGHBOURS + LOBE ? around[i] : 0;
        }
        /* The higher side, since at the edge of a signal's band the other holds only noise. */
        const double level =
            fmax(fade_median(around, NEIGHBOURS), fade_median(around + NEIGHBOURS + 1, NEIGHBOURS));
        if (!(own > LEAST_SHARE * total && p->power[peak] > LEAST_PROMINENCE * level)) {
            return;
        }
        const double beyond =
            remainder(carg(p->advance[peak]) / (2 * FADE_PI) - (double)peak / 2, 1);
        s->tone_turns[s->n_tones++] = remainder(((double)peak + 2 * beyond) / (double)size, 1);
        for (size_t i = 0; i <= 2 * (size_t)LOBE; i++) {
            p->power[(peak + size + i - LOBE) % size] = 0;
        }
    }
}

bool tones_find(samples *s, int64_t first, size_t count, size_t notch_length)
{
    /* Twice as fine as the notch, and an even size. */
    periodogram p = {.size = 2 * fade_fft_size(notch_length)};
    s->n_tones = 0;
    s->notch_length = notch_length;
    if (count < 4 * p.size) {
        return true;
    }
    fade_arena arena = {0};
    fade_cf *work = fade_arena_alloc(&arena, (3 + (size_t)s->n_rx) * p.size, sizeof *work);
    p.power = fade_arena_alloc(&arena, p.size, sizeof *p.power);
    p.advance = fade_arena_alloc(&arena, p.size, sizeof *p.advance);
    fade_fft *fft = arena.failed ? NULL : fade_fft_create(p.size, FADE_FFT_FORWARD);
    const bool ready = fft != NULL;
    if (ready) {
        measure(s, first, count, fft, work, &p);
        pick(s, &p);
    }
    fade_fft_destroy(fft);
    fade_arena_free(&arena);
    return ready;
}
