#include "transform.h"

#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

struct pattern_combs {
    size_t count;
    size_t *ends;       /* [comb]: one past its last entry */
    uint32_t *pilots;   /* [entry] */
    uint32_t *bins;     /* [entry] */
    fade_cf *turns;     /* [entry]: moves the first delay to zero */
    fade_cf **twiddles; /* [comb][size]: its offset */
};

/* Takes every pilot that is not yet `taken` and lies on the comb through pilot `seed`. */
static void add_comb(const transform *t, const pattern *p, const double *freqs_hz, size_t seed,
                     bool *taken, pattern_combs *c)
{
    const double origin_hz = freqs_hz[p->subcarriers[seed]], size = (double)t->size;
    size_t entry = c->count ? c->ends[c->count - 1] : 0;
    for (size_t i = seed; i < p->count; i++) {
        const double freq_hz = freqs_hz[p->subcarriers[i]];
        const double steps = (freq_hz - origin_hz) / t->step_hz, whole = rint(steps);
        if (!taken[i] && fabs(steps - whole) <= t->tolerance) {
            taken[i] = true;
            c->pilots[entry] = (uint32_t)i;
            c->bins[entry] = (uint32_t)(whole - size * floor(whole / size));
            c->turns[entry++] = fade_turn(freq_hz * t->first_s);
        }
    }
    fade_ramp(c->twiddles[c->count], t->size, 0, origin_hz / (t->step_hz * size));
    c->ends[c->count++] = entry;
}

static void split(const transform *t, const pattern *p, const double *freqs_hz, pattern_combs *c,
                  fade_arena *arena)
{
    bool *taken = fade_arena_alloc(arena, p->count, sizeof *taken);
    c->ends = fade_arena_alloc(arena, p->count, sizeof *c->ends);
    c->pilots = fade_arena_alloc(arena, p->count, sizeof *c->pilots);
    c->bins = fade_arena_alloc(arena, p->count, sizeof *c->bins);
    c->turns = fade_arena_alloc(arena, p->count, sizeof *c->turns);
    c->twiddles = fade_arena_alloc(arena, p->count, sizeof *c->twiddles);
    for (size_t i = 0; i < p->count && !arena->failed; i++) {
        if (!taken[i]) {
            c->twiddles[c->count] = fade_arena_alloc(arena, t->size, sizeof(fade_cf));
            if (!arena->failed) {
                add_comb(t, p, freqs_hz, i, taken, c);
            }
        }
    }
}

bool transform_open(transform *t, const snapshots *l, fade_arena *arena)
{
    t->fft = fade_fft_create(t->size, FADE_FFT_INVERSE);
    t->in = fade_arena_alloc(arena, t->size, sizeof *t->in);
    t->out = fade_arena_alloc(arena, t->size, sizeof *t->out);
    t->combs = fade_arena_alloc(arena, l->n_patterns, sizeof *t->combs);
    for (size_t p = 0; p < l->n_patterns && !arena->failed; p++) {
        split(t, &l->patterns[p], l->layout->freqs_hz, &t->combs[p], arena);
    }
    return t->fft && !arena->failed;
}

void transform_close(transform *t)
{
    fade_fft_destroy(t->fft);
}

FADE_INLINE void add_product_loop(fade_cf *restrict sum, const fade_cf *restrict a,
                                  const fade_cf *restrict b, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        sum[i] += a[i] * b[i];
    }
}
FADE_KERNEL(add_product, add_product_loop,
            (fade_cf * sum, const fade_cf *a, const fade_cf *b, size_t n), (sum, a, b, n))

void transform_run(transform *t, const snapshots *l, size_t pattern_index, const fade_cf *values,
                   fade_cf *out)
{
    const pattern_combs *c = &t->combs[pattern_index];
    const float *amplitudes = l->patterns[pattern_index].amplitudes;
    memset(out, 0, t->size * sizeof *out);
    for (size_t comb = 0, entry = 0; comb < c->count; comb++) {
        memset(t->in, 0, t->size * sizeof *t->in);
        for (; entry < c->ends[comb]; entry++) {
            const uint32_t pilot = c->pilots[entry];
            t->in[c->bins[entry]] += values[pilot] * c->turns[entry] * amplitudes[pilot];
        }
        fade_fft_run(t->fft, t->in, t->out);
        add_product(out, t->out, c->twiddles[comb], t->size);
    }
}
