/* Noise from differences between neighbouring pilots, which a smooth channel leaves little of. */
#include "pilot_sets.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

/* This many terms know the noise to about 0.2 dB; more only cost time. */
enum { ENOUGH_TERMS = 1000, MAX_ORDER = 4 };

static const float binomials[MAX_ORDER + 1][MAX_ORDER + 1] = {
    {1}, {1, -1}, {1, -2, 1}, {1, -3, 3, -1}, {1, -4, 6, -4, 1}};

static uint32_t order_of(const fade_pilot_set *set)
{
    return set->count > MAX_ORDER ? MAX_ORDER : set->count - 1;
}

static void plan_frequency(const fade_pilot_set *set, set_detail *detail)
{
    const uint32_t order = order_of(set), *k = set->subcarriers;
    for (uint32_t i = 0; order > 0 && i + order < set->count; i++) {
        float gain = 0;
        bool even = true;
        for (uint32_t j = 0; j <= order; j++) {
            gain += binomials[order][j] * binomials[order][j] * detail->inverse_weights[i + j];
            even = even && k[i + j] - k[i] == j * (k[i + 1] - k[i]);
        }
        detail->frequency_scales[i] = even ? 1 / gain : 0;
        detail->frequency_terms += even;
    }
}

/* A staggered lattice returns to a subcarrier after a few sets. */
static void plan_time(antenna *a, uint32_t first)
{
    const fade_pilot_set *early = &a->sets[first];
    set_detail *detail = &a->details[first];
    for (uint32_t n = first + 1; n < a->count && n <= first + 4 && !detail->time_terms; n++) {
        const fade_pilot_set *late = &a->sets[n];
        detail->partner = n;
        for (uint32_t i = 0, j = 0; i < early->count && j < late->count;) {
            const uint32_t left = early->subcarriers[i], right = late->subcarriers[j];
            if (left == right) {
                detail->partners[i] = j;
                detail->time_scales[i] =
                    1 / (detail->inverse_weights[i] + a->details[n].inverse_weights[j]);
                detail->time_terms++;
            }
            i += left <= right;
            j += right <= left;
        }
    }
}

void plan_differences(antenna *a, fade_arena *arena)
{
    for (uint32_t i = 0; i < a->count; i++) {
        set_detail *detail = &a->details[i];
        detail->frequency_scales = fade_arena_alloc(arena, a->sets[i].count, sizeof(float));
        detail->time_scales = fade_arena_alloc(arena, a->sets[i].count, sizeof(float));
        detail->partners = fade_arena_alloc(arena, a->sets[i].count, sizeof(uint32_t));
        if (!arena->failed) {
            plan_frequency(&a->sets[i], detail);
            plan_time(a, i);
        }
    }
}

FADE_INLINE void add_scaled_loop(fade_cf *restrict sum, const fade_cf *restrict x, fade_cf by,
                                 size_t count)
{
    const float re = crealf(by), im = cimagf(by), *in = (const float *)x;
    float *out = (float *)sum;
    for (size_t i = 0; i < count; i++) {
        out[2 * i] += re * in[2 * i] - im * in[2 * i + 1];
        out[2 * i + 1] += re * in[2 * i + 1] + im * in[2 * i];
    }
}

FADE_INLINE double scaled_power(const fade_cf *x, const float *scales, size_t count)
{
    const float *in = (const float *)x;
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < count; i++) {
        sum += (in[2 * i] * in[2 * i] + in[2 * i + 1] * in[2 * i + 1]) * scales[i];
    }
    return sum;
}

FADE_INLINE void over_frequency_loop(const fade_pilot_set *set, const set_detail *detail, size_t rx,
                                     fade_cf *work, double *sum)
{
    const uint32_t order = order_of(set), count = set->count - order;
    const fade_cf *x = set->values + rx * set->count;
    /* Undoing the mean delay centres the channel on the difference's null. */
    const fade_cf slope = fade_dot(x, x + 1, set->count - 1);
    /* With few pilots that would fit the noise too, and hide it. */
    const fade_cf step = cabsf(slope) > 0 && set->count >= 8 ? slope / cabsf(slope) : 1;
    fade_cf turn = step;
    memcpy(work, x, count * sizeof *x);
    for (uint32_t j = 1; j <= order; j++, turn *= step) {
        add_scaled_loop(work, x + j, binomials[order][j] * turn, count);
    }
    *sum += scaled_power(work, detail->frequency_scales, count);
}
FADE_KERNEL(over_frequency, over_frequency_loop,
            (const fade_pilot_set *set, const set_detail *detail, size_t rx, fade_cf *work,
             double *sum),
            (set, detail, rx, work, sum))

FADE_INLINE void over_time_loop(const antenna *a, uint32_t first, size_t rx, fade_cf *work,
                                double *sum)
{
    const set_detail *detail = &a->details[first];
    const fade_pilot_set *early = &a->sets[first], *late = &a->sets[detail->partner];
    pilots_pick(work, late->values + rx * late->count, detail->partners, early->count);
    add_scaled_loop(work, early->values + rx * early->count, -1, early->count);
    *sum += scaled_power(work, detail->time_scales, early->count);
}
FADE_KERNEL(over_time, over_time_loop,
            (const antenna *a, uint32_t first, size_t rx, fade_cf *work, double *sum),
            (a, first, rx, work, sum))

double fade_pilots_noise(const fade_pilots *pilots)
{
    double frequency = 0, time = 0;
    size_t frequency_terms = 0, time_terms = 0;
    for (uint32_t tx = 0; tx < pilots->n_tx; tx++) {
        const antenna *a = &pilots->antennas[tx];
        for (uint32_t i = 0; i < a->count; i++) {
            const set_detail *detail = &a->details[i];
            const size_t more_frequency =
                frequency_terms < ENOUGH_TERMS ? detail->frequency_terms : 0;
            const size_t more_time = time_terms < ENOUGH_TERMS ? detail->time_terms : 0;
            for (size_t rx = 0; rx < pilots->n_rx; rx++) {
                if (more_frequency) {
                    over_frequency(&a->sets[i], detail, rx, pilots->terms, &frequency);
                }
                if (more_time) {
                    over_time(a, i, rx, pilots->terms, &time);
                }
            }
            frequency_terms += more_frequency * pilots->n_rx;
            time_terms += more_time * pilots->n_rx;
        }
    }
    return fmin(frequency_terms ? frequency / (double)frequency_terms : NAN,
                time_terms ? time / (double)time_terms : NAN);
}
