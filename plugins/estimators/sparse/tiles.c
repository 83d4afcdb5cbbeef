#include "tiles.h"

#include "matrix.h"

#include <fadescope/dsp.h>

#include <lapacke.h>
#include <math.h>
#include <string.h>

/* Pilots on each side of a tile's outputs. With fewer the error rises at the seams. */
enum { MARGIN_POINTS = 7 };

/* A component this far under the noise would lower the error by 1% at most. */
#define LEAST_COMPONENT_SNR 0.1
/* Of the highest eigenvalue: what single precision can tell from nothing. */
#define LEAST_EIGENVALUE 2e-6F

static double point_hz(const tiles *t, const tile *part, size_t point)
{
    const uint32_t *subcarriers = part->comb->subcarriers + part->first_point;
    return t->layout->freqs_hz[subcarriers[point]] - t->layout->freqs_hz[subcarriers[0]];
}

static double output_hz(const tiles *t, const tile *part, size_t output)
{
    return t->layout->freqs_hz[part->first_output + output] -
           t->layout->freqs_hz[part->comb->subcarriers[part->first_point]];
}

/* To a thousandth of the pilots' spacing, which is a phase error of under -44 dB. */
static bool lie_alike(const tiles *t, const tile *a, const tile *b)
{
    const double tolerance_hz = 1e-3 * point_hz(t, a, 1);
    bool alike = a->n_points == b->n_points && a->n_outputs == b->n_outputs;
    for (size_t i = 0; alike && i < a->n_points; i++) {
        const float amplitude = a->comb->amplitudes[a->first_point + i];
        alike = fabs(point_hz(t, a, i) - point_hz(t, b, i)) <= tolerance_hz &&
                fabsf(amplitude - b->comb->amplitudes[b->first_point + i]) <= 1e-3F * amplitude;
    }
    for (size_t i = 0; alike && i < a->n_outputs; i++) {
        alike = fabs(output_hz(t, a, i) - output_hz(t, b, i)) <= tolerance_hz;
    }
    return alike;
}

static bool find_design(tiles *t, tile *part, fade_arena *arena)
{
    for (part->design = t->designs; part->design < t->designs + t->n_designs; part->design++) {
        if (lie_alike(t, &part->design->shape, part)) {
            return true;
        }
    }
    if (t->n_designs == MAX_DESIGNS) {
        return false;
    }
    t->designs[t->n_designs++] = (tile_design){
        .shape = *part,
        .analysis = fade_arena_alloc(arena, part->n_points * part->n_points, sizeof(fade_cf)),
        .synthesis = fade_arena_alloc(arena, part->n_points * part->n_outputs, sizeof(fade_cf))};
    return true;
}

static bool cut_tiles(tiles *t, size_t tx, const pilot_comb *comb, fade_arena *arena)
{
    const size_t n = comb->count, size = n < TILE_POINTS ? n : TILE_POINTS;
    const size_t hop = TILE_POINTS - 2 * MARGIN_POINTS, count = 1 + (n - size + hop - 1) / hop;
    t->tiles[tx] = fade_arena_alloc(arena, count, sizeof(tile));
    for (size_t i = 0, output = 0; t->tiles[tx] && i < count; i++) {
        const bool last = i + 1 == count;
        const size_t first = last ? n - size : i * hop;
        const size_t end =
            last ? t->layout->n_subcarriers : comb->subcarriers[first + size - MARGIN_POINTS];
        tile *part = &t->tiles[tx][t->n_tiles[tx]++];
        *part = (tile){comb, first, size, output, end - output, NULL};
        output = end;
        if (!find_design(t, part, arena)) {
            return false;
        }
    }
    return true;
}

bool tiles_open(tiles *t, const fade_layout *layout, const pilot_comb *combs, size_t max_columns,
                fade_arena *arena)
{
    t->layout = layout;
    for (size_t tx = 0; tx < layout->n_tx; tx++) {
        if (!cut_tiles(t, tx, &combs[tx], arena)) {
            return false;
        }
    }
    t->at_points = fade_arena_alloc(arena, (size_t)TILE_POINTS * PRIOR_STEPS, sizeof(fade_cf));
    t->at_output = fade_arena_alloc(arena, PRIOR_STEPS, sizeof(fade_cf));
    t->covariance = fade_arena_alloc(arena, (size_t)TILE_POINTS * TILE_POINTS, sizeof(fade_cf));
    t->by_delay = fade_arena_alloc(arena, (size_t)TILE_POINTS * PRIOR_STEPS, sizeof(fade_cf));
    t->columns = fade_arena_alloc(arena, TILE_POINTS * max_columns, sizeof(fade_cf));
    t->gains = fade_arena_alloc(arena, TILE_POINTS * max_columns, sizeof(fade_cf));
    return true;
}

/* The conjugate response of each delay that has power, times the root of that. Returns how many. */
static size_t steer(const delay_prior *prior, const float *roots, double freq_hz, float amplitude,
                    fade_cf *out)
{
    fade_cf all[PRIOR_STEPS];
    size_t count = 0;
    fade_ramp(all, PRIOR_STEPS, freq_hz * prior->first_s, freq_hz * prior->step_s);
    for (size_t i = 0; i < PRIOR_STEPS; i++) {
        if (roots[i] > 0) {
            out[count++] = all[i] * (roots[i] * amplitude);
        }
    }
    return count;
}

/* With S the steering of the pilots, their covariance S^H S is U diag(powers) U^H. The component
 * that is U at the pilots is s^H S U / power at a subcarrier with the steering s. */
static void design(tiles *t, tile_design *d, const delay_prior *prior, const float *roots,
                   double snr)
{
    const tile *part = &d->shape;
    const size_t n = part->n_points;
    size_t n_delays = 0;
    for (size_t i = 0; i < n; i++) {
        n_delays =
            steer(prior, roots, point_hz(t, part, i), part->comb->amplitudes[part->first_point + i],
                  t->at_points + i * n_delays);
    }
    matrix_product(ADJOINT, PLAIN, n, n, n_delays, t->at_points, t->at_points, t->covariance);
    float values[TILE_POINTS], real_work[3 * TILE_POINTS];
    const bool failed =
        n_delays == 0 ||
        LAPACKE_cheev_work(LAPACK_COL_MAJOR, 'V', 'L', (int)n, t->covariance, (int)n, values,
                           t->by_delay, TILE_POINTS * PRIOR_STEPS, real_work);
    for (d->rank = 0; !failed && d->rank < n; d->rank++) {
        const size_t from = n - 1 - d->rank;
        if (values[from] * snr < LEAST_COMPONENT_SNR ||
            values[from] < LEAST_EIGENVALUE * values[n - 1]) {
            break;
        }
        d->powers[d->rank] = values[from];
        for (size_t i = 0; i < n; i++) {
            d->analysis[d->rank * n + i] = t->covariance[from * n + i];
        }
    }
    matrix_product(PLAIN, PLAIN, n_delays, d->rank, n, t->at_points, d->analysis, t->by_delay);
    for (size_t i = 0; d->rank > 0 && i < part->n_outputs; i++) {
        steer(prior, roots, output_hz(t, part, i), 1, t->at_output);
        for (size_t r = 0; r < d->rank; r++) {
            d->synthesis[r * part->n_outputs + i] =
                fade_dot(t->by_delay + r * n_delays, t->at_output, n_delays) / d->powers[r];
        }
    }
}

void tiles_design(tiles *t, const delay_prior *prior, double snr)
{
    float roots[PRIOR_STEPS];
    for (size_t i = 0; i < PRIOR_STEPS; i++) {
        /* Smaller shares would only make denormal numbers. */
        roots[i] = prior->shares[i] > 1e-12 ? (float)sqrt(prior->shares[i]) : 0;
    }
    for (tile_design *d = t->designs; d < t->designs + t->n_designs; d++) {
        design(t, d, prior, roots, snr);
    }
}

void tiles_run(tiles *t, size_t tx, const fade_cf *in, size_t n_columns, const double *snrs,
               size_t n_snrs, fade_cf *out)
{
    for (const tile *part = t->tiles[tx]; part < t->tiles[tx] + t->n_tiles[tx]; part++) {
        const tile_design *d = part->design;
        const size_t n = part->n_points;
        for (size_t column = 0; column < n_columns; column++) {
            memcpy(t->columns + column * n, in + column * part->comb->count + part->first_point,
                   n * sizeof *in);
        }
        matrix_product(ADJOINT, PLAIN, d->rank, n_columns, n, d->analysis, t->columns, t->gains);
        for (size_t column = 0; column < n_columns; column++) {
            const float snr = (float)snrs[column % n_snrs];
            for (size_t r = 0; r < d->rank; r++) {
                t->gains[column * d->rank + r] *= snr * d->powers[r] / (snr * d->powers[r] + 1);
            }
        }
        matrix_product_into(part->n_outputs, n_columns, d->rank, d->synthesis, t->gains,
                            out + part->first_output, t->layout->n_subcarriers);
    }
}
