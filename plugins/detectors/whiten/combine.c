/* The second MAP estimate, of all antennas' channels at once, and maximum ratio combining. Both use
 * the noise precision P = (I - depth x x^H) / noise_eig, with depth = 1 - noise_eig /
 * interference_eig. */
#include "fields.h"
#include "tile.h"

#include <fadescope/dsp.h>

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

/* A deeper null would be lost in rounding, and could leave P indefinite. */
#define MAX_DEPTH (1 - 1e-5F)

static float null_depth(const tile *t)
{
    return fminf(1 - t->levels.noise_eig / t->levels.interference_eig, MAX_DEPTH);
}

/* out[rx] = noise_eig P in[rx]; `along` is scratch. */
static void whiten(const tile *t, const fade_cf *in, fade_cf *out, fade_cf *along)
{
    const size_t n = t->size;
    field_inner(along, t->direction, in, t->n_rx, n);
    memcpy(out, in, t->n_rx * n * sizeof *out);
    for (size_t rx = 0; rx < t->n_rx; rx++) {
        field_add_product(out + rx * n, -null_depth(t), t->direction + rx * n, along, n);
    }
}

static void normal_matrix(tile *t)
{
    const basis *b = &t->channel_basis;
    const size_t n = t->size, order = (size_t)t->n_rx * b->rank;
    float *weight = t->reals;
    for (size_t e = 0; e < n; e++) {
        weight[e] = t->reliability[e] * fade_power(t->known[e]);
    }
    for (size_t j = 0; j < t->n_rx; j++) {
        fade_cf *column = t->normal + j * b->rank * order;
        for (size_t i = 0; i <= j; i++) {
            field_weigh(t->fields, -null_depth(t), weight, t->direction + j * n,
                        t->direction + i * n, n);
            for (size_t e = 0; i == j && e < n; e++) {
                t->fields[e] += weight[e];
            }
            basis_gram(b, b, &t->scratch, t->fields, i == j, column + i * b->rank, order);
        }
        basis_add_prior(b, fmaxf(t->levels.noise_eig, 1e-5F) / t->signal_share,
                        column + j * b->rank, order);
    }
}

bool tile_fit_channel(tile *t)
{
    const size_t n = t->size, rank = t->channel_basis.rank;
    fade_cf *whitened = t->fields, *spare = t->fields + t->n_rx * n;
    whiten(t, t->received, whitened, spare);
    for (size_t rx = 0; rx < t->n_rx; rx++) {
        field_weigh(spare, 1, t->reliability, t->known, whitened + rx * n, n);
        basis_project(&t->channel_basis, &t->scratch, spare, t->gains + rx * rank);
    }
    normal_matrix(t);
    const int order = (int)(t->n_rx * rank);
    return LAPACKE_cposv_work(LAPACK_COL_MAJOR, 'U', order, 1, t->normal, order, t->gains, order) ==
           0;
}

void tile_set_channel(tile *t)
{
    for (size_t rx = 0; rx < t->n_rx; rx++) {
        basis_expand(&t->channel_basis, &t->scratch, t->gains + rx * t->channel_basis.rank,
                     t->channel + rx * t->size);
    }
}

static void unbias(const fade_cf *restrict sums, const fade_cf *restrict gains, float noise_eig,
                   size_t n, fade_cf *restrict symbols, float *restrict variances)
{
    for (size_t k = 0; k < n; k++) {
        const float scale = 1 / (fabsf(crealf(gains[k])) + 1e-20F);
        symbols[k] = scale * sums[k];
        variances[k] = scale * noise_eig;
    }
}

void tile_combine(tile *t, fade_cf *symbols, float *variances)
{
    const size_t n = t->size;
    /* The direction is free once the combiner is made. */
    fade_cf *combiner = t->fields, *sums = t->fields + t->n_rx * n, *gains = t->direction;
    whiten(t, t->channel, combiner, sums);
    field_inner(sums, combiner, t->received, t->n_rx, n);
    field_inner(gains, combiner, t->channel, t->n_rx, n);
    const float trace = (float)t->n_rx - null_depth(t);
    t->signal = fmaxf(cblas_scasum((int)n, gains, 1) / ((float)n * trace), t->levels.predicted);
    const axis_span *time = t->time_span, *freq = t->freq_span;
    for (size_t symbol = time->keep_first; symbol < time->keep_end; symbol++) {
        const size_t from = symbol * t->freq->size + freq->keep_first;
        const size_t to =
            (time->first + symbol) * t->freq->n_points + freq->first + freq->keep_first;
        unbias(sums + from, gains + from, t->levels.noise_eig, freq->keep_end - freq->keep_first,
               symbols + to, variances + to);
    }
}
