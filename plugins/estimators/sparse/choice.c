#include "choice.h"

#include <math.h>

/* Paths fitted to a diffuse channel come about one to a resolution bin, and within this many. */
#define CROWDED_BINS 1.5
/* In gains. Near the noise a fit loses a path or two by chance, which is no reason to change. */
#define HYSTERESIS 4.0
/* A residual within 20 dB of single precision's floor is not the channel's. */
#define ROUNDING_MARGIN 100.0
/* The floors of the profile and of the fit differ by this share even on a sparse channel. */
#define FLOOR_TOLERANCE 0.03
/* The share of a profile that holes and uneven steps in the pilots may scatter far from its paths.
 */
#define LEAKAGE 0.015

/* The mean remembers paths that have ended, so the newest frame must show the power too. */
static double power_far_from_paths(const dense *d, const model *m)
{
    const fade_profile *axis = fade_profiler_last(d->profiler);
    double sum = 0, lately = 0, total = 0;
    for (size_t i = 0; i < axis->n_bins; i++) {
        double variance = 0;
        bool far = d->gate.level[i] > 0;
        const double delay_s =
            far ? axis->first_s + dense_centroid(d, i, &variance) * axis->step_s : 0;
        for (size_t k = 0; far && k < m->count; k++) {
            const double own_s = axis->first_s + (double)i * axis->step_s;
            far = fabs(m->paths[k].delay_s - delay_s) > axis->resolution_s &&
                  fabs(m->paths[k].delay_s - own_s) > CROWDED_BINS * axis->resolution_s;
        }
        sum += far ? d->gate.level[i] : 0;
        lately += far ? d->pooled[i] - d->gate.floor : 0;
        total += d->gate.level[i];
    }
    return lately > sum / 8 ? sum - LEAKAGE * total : 0;
}

static double mean_weight(const snapshots *l)
{
    return l->patterns->weight_sum / (double)l->patterns->count;
}

/* Whether two paths in three have a close neighbour. */
static bool is_crowded(const model *m)
{
    size_t close = 0;
    for (size_t i = 0; i < m->count; i++) {
        bool near = false;
        for (size_t j = 0; j < m->count && !near; j++) {
            near = j != i && fabs(m->paths[i].delay_s - m->paths[j].delay_s) <
                                 CROWDED_BINS * m->snapshots->resolution_s;
        }
        close += near;
    }
    return m->count > 3 && 3 * close >= 2 * m->count;
}

/* The channel's power that the model's last solve leaves out, as far as that is significant. */
static double unexplained_power(const dense *d, const model *m, double far)
{
    const double frames = fmin(d->n_frames, (double)d->snapshots->n_slots);
    const double floor_terms = frames * dense_floor_terms(d);
    const double error = d->recent_noise * sqrt(1 / m->freedom + 1 / floor_terms);
    const double excess = model_noise(m) - d->recent_noise;
    return fmax(fmax(excess - 3 * error - FLOOR_TOLERANCE * d->recent_noise,
                     fmin(far * mean_weight(d->snapshots), excess + 2 * error)),
                0);
}

/* Errors are counted in gains: each one that is estimated adds the same noise. A path costs two,
 * since its delay is estimated too, and noise helps to choose it. */
bool dense_is_better(const dense *d, const model *m, bool was_dense)
{
    const double far = power_far_from_paths(d, m);
    /* What rounding leaves of a noiseless channel is not worth a filter. */
    if ((m->count == 0 && !(far > 0)) ||
        m->residual_energy <= ROUNDING_MARGIN * model_least_energy(m)) {
        return false;
    }
    /* A few distinct paths that leave a residual have moved, and the next fit follows them. */
    const bool diffuse = was_dense || far > 0 || is_crowded(m);
    const double points = d->gate.n_bins / d->gate.bins_per_resolution;
    const double missed =
        diffuse ? unexplained_power(d, m, far) / d->recent_noise * points * AVERAGED_SYMBOLS : 0;
    return d->prior.freedom > 0 && (m->count > 1 || missed > 0 || was_dense) &&
           d->prior.freedom < 2 * (double)m->count + missed + (was_dense ? HYSTERESIS : 0);
}

bool dense_add_peaks(const dense *d, model *m, size_t count)
{
    const fade_profile *axis = fade_profiler_last(d->profiler);
    const size_t before = m->count;
    while (m->count < count && m->count < m->limit) {
        double best = 0, best_s = 0;
        for (size_t i = 0; i < axis->n_bins; i++) {
            const double delay_s = axis->first_s + (double)i * axis->step_s;
            bool clear = d->gate.level[i] > best && dense_level_at(d, delay_s) > 0;
            for (size_t k = 0; clear && k < m->count; k++) {
                const double apart_s =
                    remainder(delay_s - m->paths[k].delay_s, 1 / m->snapshots->step_hz);
                clear = fabs(apart_s) > CROWDED_BINS * axis->resolution_s;
            }
            best = clear ? d->gate.level[i] : best;
            best_s = clear ? delay_s : best_s;
        }
        if (best == 0) {
            break;
        }
        model_add(m, best_s);
        m->paths[m->count - 1].detected = true;
    }
    return m->count > before;
}
