/* Sums the overlaps over frequency, turned by those over time, over a family's sets. */
#include "gram.h"

#include <fadescope/vector.h>

/* Kahan's summation, since there may be thousands of sets. */
typedef struct {
    fade_vec total, excess;
} compensated_sum;

FADE_INLINE void add_term(compensated_sum *sum, fade_vec term)
{
    const fade_vec corrected = term - sum->excess, total = sum->total + corrected;
    sum->excess = (total - sum->total) - corrected;
    sum->total = total;
}

/* One vector of each matrix, from [q][p] on. */
FADE_INLINE void sum_tile(gram *g, const family *f, size_t q, size_t p, size_t n_moments)
{
    const tones *t = g->tones;
    const pilot_set *sets = t->axes->observed->sets;
    const size_t at = q * t->width + p, plane = g->plane;
    compensated_sum sums[N_MOMENTS] = {0};
    for (size_t s = f->first_set; s < f->first_set + f->n_sets; s++) {
        const fade_cf *time = t->time + s * t->width;
        const fade_cf *over_freq = g->over_freq + plane * N_FREQ_MOMENTS * sets[s].comb + at;
        const fade_vec left = fade_vec_load(time + p) * fade_vec_of_pair(1, -1);
        const fade_vec turn = left * crealf(time[q]) + fade_vec_times_j(left) * cimagf(time[q]);
        const fade_vec plain = fade_vec_product(fade_vec_load(over_freq), turn);
        const fade_vec by_f = fade_vec_product(fade_vec_load(over_freq + plane), turn);
        const float slope = t->time_slopes[s];
        add_term(&sums[PLAIN], plain);
        add_term(&sums[BY_F], by_f);
        add_term(&sums[BY_T], plain * slope);
        if (n_moments > BY_FF) {
            add_term(&sums[BY_FF], fade_vec_product(fade_vec_load(over_freq + 2 * plane), turn));
            add_term(&sums[BY_FT], by_f * slope);
            add_term(&sums[BY_TT], plain * slope * slope);
        }
    }
    for (size_t i = 0; i < n_moments; i++) {
        fade_vec_store(g->moments + i * plane + at, sums[i].total);
    }
    for (size_t k = 0; k < t->n_active; k++) {
        static const size_t moment_of[N_AXES] = {[DELAY] = BY_F, [ANGLE] = PLAIN, [DOPPLER] = BY_T};
        const fade_cf *moments = g->moments + moment_of[t->active[k]] * plane;
        const fade_cf *space = g->over_space + (t->active[k] == ANGLE ? BY_P * plane : 0);
        fade_vec_store(g->mixed + q * g->mixed_width + k * t->width + p,
                       fade_vec_product(fade_vec_load(moments + at), fade_vec_load(space + at)));
    }
}

FADE_INLINE void moments_loop(gram *g, const family *f, bool second)
{
    for (size_t q = 0; q < g->tones->n_paths; q++) {
        for (size_t p = 0; p < g->tones->width; p += FADE_CF_LANES) {
            if (second) {
                sum_tile(g, f, q, p, N_MOMENTS);
            } else {
                sum_tile(g, f, q, p, BY_FF);
            }
        }
    }
}
FADE_VECTOR_KERNEL(sum_moments, moments_loop, (gram * g, const family *f, bool second),
                   (g, f, second))
