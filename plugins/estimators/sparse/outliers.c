#include "outliers.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

/* Missing paths raise the residual smoothly, so a pilot is compared with its neighbours only. */
enum { NEIGHBOURS = 9 };

#define LEAST_SHARE 1e-8

/* The residual's energy at each pilot, as it would be with the layout's own weights. */
static void measure_levels(const model *m, size_t index, float *levels)
{
    const pattern *p = &m->snapshots->patterns[index];
    memset(levels, 0, p->count * sizeof *levels);
    for (size_t row = 0; row < m->slots.count * p->frame_rows; row++) {
        const fade_cf *residual = m->fits[index].residual + row * p->count;
        for (size_t i = 0; i < p->count; i++) {
            levels[i] += fade_power(residual[i]);
        }
    }
    for (size_t i = 0; i < p->count; i++) {
        levels[i] *= p->weights[i] / (p->amplitudes[i] * p->amplitudes[i]);
    }
}

static double share_of(const float *levels, size_t count, size_t pilot, double ratio, double least)
{
    const size_t centred = pilot > NEIGHBOURS / 2 ? pilot - NEIGHBOURS / 2 : 0;
    const float *near = levels + (centred + NEIGHBOURS > count ? count - NEIGHBOURS : centred);
    size_t far_below = 0;
    for (size_t i = 0; i < NEIGHBOURS; i++) {
        far_below += fmax(near[i], least) * ratio < levels[pilot];
    }
    if (far_below <= NEIGHBOURS / 2) {
        return 1;
    }
    double sorted[NEIGHBOURS];
    for (size_t i = 0; i < NEIGHBOURS; i++) {
        sorted[i] = fmax(near[i], least);
    }
    return fmax(fade_median(sorted, NEIGHBOURS) / levels[pilot], LEAST_SHARE);
}

bool outliers_weigh(model *m, float *levels)
{
    bool changed = false;
    for (size_t index = 0; index < m->snapshots->n_patterns; index++) {
        pattern *p = &m->snapshots->patterns[index];
        if (p->count < NEIGHBOURS + m->count) {
            continue;
        }
        /* Noise reaches this ratio to the median about once in 10^4, even in a single row. The
         * antennas are not counted, since they may all see the same interference. */
        const double ratio = 6 + 40 / (double)(m->slots.count * p->n_snapshots);
        const double least = model_least_energy(m) / (double)p->count;
        measure_levels(m, index, levels);
        for (size_t i = 0; i < p->count; i++) {
            changed |=
                snapshots_reweight(m->snapshots, p, i, share_of(levels, p->count, i, ratio, least));
        }
    }
    return changed;
}
