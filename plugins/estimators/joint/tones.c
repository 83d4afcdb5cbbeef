#include "tones.h"

#include "kernels.h"
#include "rows.h"

#include <math.h>
#include <string.h>

void tones_init(tones *t, const axes *a, uint32_t capacity, fade_arena *arena)
{
    const observation *o = a->observed;
    const size_t paths = capacity, n_sets = max_sets(o), cf = sizeof(fade_cf);
    *t = (tones){.axes = a, .capacity = capacity};
    t->freq = fade_arena_alloc(arena, 2 * paths * o->n_columns, cf);
    t->space = fade_arena_alloc(arena, 2 * paths * o->n_rx, cf);
    t->time = fade_arena_alloc(arena, n_sets * padded(capacity), cf);
    t->freq_slopes = fade_arena_alloc(arena, o->n_columns, sizeof *t->freq_slopes);
    t->space_slopes = fade_arena_alloc(arena, paths * o->n_rx, sizeof *t->space_slopes);
    t->time_slopes = fade_arena_alloc(arena, n_sets, sizeof *t->time_slopes);
    t->delays_s = fade_arena_alloc(arena, paths, sizeof *t->delays_s);
    t->scratch = fade_arena_alloc(arena, n_sets, cf);
    for (const comb *c = o->combs; !arena->failed && c < o->combs + o->n_combs; c++) {
        for (uint32_t k = 0; k < c->count; k++) {
            t->freq_slopes[c->column + k] =
                (float)(-2 * FADE_PI * c->freqs_hz[k] / a->of[DELAY].rad_per_unit);
        }
    }
}

void tones_steer(tones *t, const model *m)
{
    const observation *o = t->axes->observed;
    const size_t n_held = t->n_paths;
    t->n_paths = m->n_paths;
    t->width = padded(m->n_paths);
    t->n_active = 0;
    for (axis_name i = 0; i < N_AXES; i++) {
        if (t->axes->of[i].active) {
            t->active[t->n_active++] = i;
        }
    }
    memset(t->time, 0, (size_t)o->n_sets * t->width * sizeof *t->time);
    for (size_t p = 0; p < m->n_paths; p++) {
        const double *at = m->paths[p].at;
        /* A model is often subtracted straight after it was solved. */
        if (p >= n_held || t->delays_s[p] != at[DELAY]) {
            t->delays_s[p] = at[DELAY];
            for (const comb *c = o->combs; c < o->combs + o->n_combs; c++) {
                steer_comb(c, at[DELAY], freq_tones(t, c) + p * c->stride);
            }
        }
        steer_space(t->axes, at[ANGLE], t->space + p * o->n_rx, t->space_slopes + p * o->n_rx);
        make_phasors(t->scratch, o->times_s, at[DOPPLER], o->n_sets);
        for (size_t s = 0; s < o->n_sets; s++) {
            t->time[s * t->width + p] = t->scratch[s];
        }
    }
}

void tones_differentiate(tones *t)
{
    const observation *o = t->axes->observed;
    const size_t n_paths = t->n_paths;
    for (const comb *c = o->combs; c < o->combs + o->n_combs; c++) {
        fade_cf *rows = freq_tones(t, c);
        for (size_t p = 0; p < n_paths; p++) {
            scale_each(rows + (n_paths + p) * c->stride, rows + p * c->stride,
                       t->freq_slopes + c->column, c->stride);
        }
    }
    scale_each(t->space + n_paths * o->n_rx, t->space, t->space_slopes, n_paths * o->n_rx);
    const double unit = 2 * FADE_PI / t->axes->of[DOPPLER].rad_per_unit;
    for (size_t s = 0; s < o->n_sets; s++) {
        t->time_slopes[s] = (float)(unit * o->times_s[s]);
    }
}
