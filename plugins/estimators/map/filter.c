#include "filter.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

void map_centre_move(map_centre *centre, const fade_layout *layout, double delay_s,
                     double doppler_hz)
{
    centre->doppler_hz = doppler_hz;
    if (delay_s != centre->delay_s) {
        centre->delay_s = delay_s;
        for (size_t k = 0; k < layout->n_subcarriers; k++) {
            centre->ramp[k] = fade_turn(delay_s * layout->freqs_hz[k]);
        }
    }
}

void map_change_basis(const map_solver *s, const map_matrix *matrix, const float *in, float *out,
                      size_t n_rx)
{
    const size_t stride = map_padded(s->block);
    map_multiply(&(map_product){.out = out,
                                .in = in,
                                .out_stride = stride,
                                .in_stride = stride,
                                .n_rows = 2 * n_rx * (s->stride / stride),
                                .depth = s->block,
                                .width = s->block,
                                .matrix = matrix});
}

/* Recentres one set's values in the tile, and takes them into the frequency basis. */
static void project_set(const map_plan *plan, map_solver *s, const fade_pilot_set *set, size_t n_rx,
                        const map_centre *centre)
{
    const map_span *span = &s->freq->span;
    const size_t first = map_set_below(set, span->first);
    const size_t count = map_set_below(set, span->first + span->count) - first;
    const uint32_t *subcarriers = set->subcarriers + first;
    const float *weights = set->weights + first;
    const fade_cf rotation = fade_turn(-centre->doppler_hz * set->time_s);
    for (size_t p = 0; p < count; p++) {
        plan->factors[p] = weights[p] * rotation * centre->ramp[subcarriers[p]];
    }
    const size_t stride = map_padded(count);
    for (size_t rx = 0; rx < n_rx; rx++) {
        map_split(plan->planar + 2 * rx * stride, stride, set->values + rx * set->count + first,
                  plan->factors, weights, count, &s->energy[rx]);
    }
    map_multiply(&(map_product){.out = plan->along_freq,
                                .in = plan->planar,
                                .out_stride = map_padded(s->keep[0]),
                                .in_stride = stride,
                                .n_rows = 2 * n_rx,
                                .depth = count,
                                .width = s->keep[0],
                                .matrix = &s->freq->analysis,
                                .picks = subcarriers,
                                .first_pick = span->first});
}

void map_project(map_plan *plan, const fade_layout *layout, const map_centre *centre)
{
    const size_t n_rx = layout->n_rx;
    for (map_solver *s = plan->solvers; s < plan->solvers + plan->n_solvers; s++) {
        memset(s->energy, 0, n_rx * sizeof *s->energy);
        memset(plan->unknowns, 0, 2 * n_rx * s->stride * sizeof *plan->unknowns);
        for (size_t set = 0; set < s->n_sets; set++) {
            project_set(plan, s, &plan->key.seen->sets[s->tx][s->first_set + set], n_rx, centre);
            for (size_t row = 0; row < 2 * n_rx; row++) {
                for (size_t i = 0; i < s->n_time; i++) {
                    map_add(plan->unknowns + row * s->stride + s->offsets[i],
                            plan->along_freq + row * map_padded(s->keep[0]),
                            s->at_sets[set * s->n_time + i], s->keep[i]);
                }
            }
        }
        map_change_basis(s, &s->to_modes, plan->unknowns, s->modes, n_rx);
    }
}

double map_usable_ridge(const map_solver *solver, double ridge)
{
    return fmin(1e30, fmax(ridge, fmax(MAP_ROUNDING * solver->gain_max, 1e-30)));
}

void map_shrink(const map_plan *plan, const map_solver *s, size_t first_rx, size_t n_rx,
                const double *ridges)
{
    for (size_t rx = 0; rx < n_rx; rx++) {
        const float ridge = (float)map_usable_ridge(s, ridges[rx]);
        const float on = isinf(ridges[rx]) ? 0.0F : 1.0F;
        const float *in = s->modes + 2 * (first_rx + rx) * s->stride;
        float *out = plan->shrunk + 2 * rx * s->stride;
#pragma omp simd
        for (size_t m = 0; m < s->stride; m++) {
            const float factor = on / (s->gains[m] + ridge);
            out[m] = factor * in[m];
            out[s->stride + m] = factor * in[s->stride + m];
        }
    }
}

/* Leaves in plan->rows, for n_rx antennas from first_rx, each time eigenvector's response. */
static void rebuild_along_freq(const map_plan *plan, const map_solver *s, size_t first_rx,
                               size_t n_rx, const map_centre *centre)
{
    const map_span *span = &s->freq->span;
    const size_t stride = map_padded(span->core_count);
    for (size_t i = 0; i < s->n_time; i++) {
        map_synthesise(
            &s->freq->synthesis,
            (map_product){.out = plan->planar,
                          .in = plan->unknowns + 2 * first_rx * s->stride + s->offsets[i],
                          .out_stride = stride,
                          .in_stride = s->stride,
                          .n_rows = 2 * n_rx,
                          .depth = s->keep[i],
                          .width = span->core_count},
            plan->segmented);
        for (size_t rx = 0; rx < n_rx; rx++) {
            map_join(plan->rows + (rx * s->n_time + i) * stride, plan->planar + 2 * rx * stride,
                     stride, centre->ramp + span->core_first, span->core_count);
        }
    }
}

static void rebuild_along_time(const map_solver *s, const fade_cf *rows, const fade_layout *layout,
                               double doppler_hz, const double *times_s, fade_cf *link)
{
    const map_span *time = &s->time->span, *freq = &s->freq->span;
    for (size_t m = time->core_first; m < time->core_first + time->core_count; m++) {
        map_blend(link + m * layout->n_subcarriers + freq->core_first, freq->core_count, rows,
                  map_padded(freq->core_count), s->at_symbols + (m - time->first) * s->n_time,
                  s->n_time, fade_turn(doppler_hz * times_s[m]));
    }
}

void map_rebuild(const map_plan *plan, const map_solver *s, const fade_layout *layout,
                 const map_centre *centre, const double *times_s, fade_cf *channel)
{
    const size_t n_rx = layout->n_rx, grid = (size_t)layout->n_symbols * layout->n_subcarriers;
    const size_t rows_size = s->n_time * map_padded(s->freq->span.core_count);
    map_change_basis(s, &s->from_modes, plan->shrunk, plan->unknowns, n_rx);
    for (size_t rx = 0; rx < n_rx; rx++) {
        if (rx % MAP_RX_BLOCK == 0) {
            rebuild_along_freq(plan, s, rx, map_min(MAP_RX_BLOCK, n_rx - rx), centre);
        }
        rebuild_along_time(s, plan->rows + rx % MAP_RX_BLOCK * rows_size, layout,
                           centre->doppler_hz, times_s, channel + (s->tx * n_rx + rx) * grid);
    }
}
