/* The simulator's inner loops. */
#ifndef SIM_KERNELS_H
#define SIM_KERNELS_H

#include <fadescope/base.h>

enum {
    SIM_BLOCK = 16,   /* sim_combine works on whole blocks, so its rows are padded to them */
    SIM_CHUNK = 1024, /* noise is drawn this many samples at a time */
    SIM_BLEND_ROWS = 4,
    SIM_RAYS = 64, /* sinusoids in one fading process */
};

/* Each kind of draw has streams of its own, so that no setting disturbs another's draws. */
typedef enum {
    SIM_DRAW_NOISE = 1,
    SIM_DRAW_DATA,
    SIM_DRAW_LINKS,
    SIM_DRAW_ANGLES,
    SIM_DRAW_EMITTER,
    SIM_DRAW_DELAYS,
    SIM_DRAW_RAY_ANGLES,
    SIM_DRAW_LOAD,
} sim_draw;

static inline size_t sim_padded(size_t n)
{
    return (n + SIM_BLOCK - 1) / SIM_BLOCK * SIM_BLOCK;
}

/* A seed for the `index`th thing of that kind. */
uint64_t sim_subseed(uint64_t seed, sim_draw kind, uint32_t index);

/* Adds SIM_CHUNK samples of circular Gaussian noise. Chunks may be asked for in any order. */
void sim_add_noise(fade_cf *out, uint64_t seed, int64_t chunk, float amplitude);
/* The sum over SIM_RAYS of exp(j 2 pi (phase + count step) / 2^32). */
fade_cf sim_sum_rays(const uint32_t *phases, const uint32_t *steps, uint32_t count);
/* out[i] = exp(j 2 pi (first_cycles + slope axis[i])). */
void sim_phasors(fade_cf *out, const double *axis, size_t n, double first_cycles, double slope);

typedef struct {
    const fade_cf *first;
    size_t stride, count;
} sim_rows;

/* out[i] += factor[i] sum_j gains[j] row_j[i], for i below sim_padded(n). `factor` may be NULL. */
void sim_combine(fade_cf *out, sim_rows rows, const fade_cf *gains, const fade_cf *factor,
                 size_t n);
/* out[i] = sum_t factor_t[i] sum_j weights[j] row_tj[i]. Each factor has SIM_BLEND_ROWS rows, and
 * those of the next are `stride` further on. All rows are as long as the factors' stride. */
void sim_blend(fade_cf *out, sim_rows factors, const fade_cf *rows, size_t stride,
               const float *weights);
/* The weights of the `n` whole positions around `position`; returns the first of those. */
int64_t sim_lagrange(double position, int n, float *weights);
/* out = a b; `out` may be `a`. */
void sim_multiply(fade_cf *out, const fade_cf *a, const fade_cf *b, size_t n);
/* out += weight in. */
void sim_add_scaled(fade_cf *out, const fade_cf *in, float weight, size_t n);
/* out = weights in, or out += that, with each real weight stored twice, for I and for Q. */
void sim_weigh(fade_cf *out, const fade_cf *in, const float *weights, size_t n, bool add);

#endif
