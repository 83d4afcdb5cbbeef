/* Puts delay 0 on the first path, and the FFT window where all the paths fit. */
#include "extent.h"
#include "tracker_state.h"

#include <math.h>
#include <string.h>

/* The tapered profile hides a weaker path within this many resolution bins of a strong one. */
#define HIDDEN_BINS 2.5

void origin_choose_rows(tracker *t)
{
    const size_t antennas = t->layout->n_rx < 2 ? 1 : 2;
    const size_t most =
        (size_t)fmax(2, fmin(FIRST_PATH_ROWS, (double)BUDGET / 2 / (double)t->n_lags));
    size_t n_sets = 1;
    while (n_sets < t->n_sets && t->sets[n_sets]->tx == t->sets[0]->tx &&
           (n_sets + 1) * antennas <= most) {
        n_sets++;
    }
    t->kept_frames = most / (n_sets * antennas);
    t->kept_values = fade_arena_alloc(&t->arena, (most + 6) * t->n_lags, sizeof(fade_cf));
    for (size_t n = 0; t->kept_values && n < n_sets; n++) {
        const fade_pilot_set *set = t->sets[n];
        double *places = fade_arena_alloc(&t->arena, set->count, sizeof *places);
        for (size_t i = 0; places && i < set->count; i++) {
            places[i] = t->signal->bins[set->subcarriers[i]] / (double)(t->stride * t->n_lags);
        }
        for (size_t i = 0; i < antennas * t->kept_frames; i++, t->n_kept++) {
            t->kept[t->n_kept] =
                (pilot_row){places, t->kept_values + t->n_kept * t->n_lags, set->count};
        }
    }
}

void origin_keep_pilots(tracker *t)
{
    const size_t antennas = t->layout->n_rx < 2 ? 1 : 2;
    /* Those from before the origin moved would show every path twice. */
    if (t->moved != 0 || t->updates == 0) {
        memset(t->kept_values, 0, t->n_kept * t->n_lags * sizeof *t->kept_values);
    }
    t->moved = 0;
    for (size_t row = t->updates % t->kept_frames; row < t->n_kept; row += t->kept_frames) {
        const fade_pilot_set *set = t->sets[row / t->kept_frames / antennas];
        memcpy(t->kept_values + row * t->n_lags,
               set->values + row / t->kept_frames % antennas * set->count,
               set->count * sizeof(fade_cf));
    }
}

static bool is_even(const tracker *t)
{
    bool even = true;
    for (size_t n = 0; n < t->n_sets; n++) {
        const fade_pilot_set *set = t->sets[n];
        even = even && set->count + 1 >= t->n_lags;
        for (size_t i = 1; even && i < set->count; i++) {
            even = fabsf(set->weights[i] - set->weights[0]) < 0.01F * set->weights[0];
        }
    }
    return even;
}

static double prefix_length(const tracker *t)
{
    return t->layout->prefix_s / t->layout->frame_period_s * t->frame_length;
}

/* Puts delay 0 at `first`, and the back-off where the paths up to `last` fit best. */
static void move_origin(tracker *t, timing *where, double first, double last)
{
    const double prefix = prefix_length(t);
    t->moved += first;
    t->span = last - first;
    timing_move(where, first);
    where->backoff = t->signal->spreading == FADE_SPREAD_CODE
                         ? 0
                         : fmax(prefix / 16, fmin(prefix / 3, (prefix - (last - first)) / 2));
    where->backoff = fmin(where->backoff, t->signal->prefixes[t->signal->n_symbols - 1]);
    fade_ramp(t->out, t->n_lags, 0, first / t->turn);
    for (size_t lag = 0; lag < t->n_lags; lag++) {
        t->mean[lag] *= t->out[lag];
        t->recent[lag] *= t->out[lag];
    }
    carrier_forget(&t->carrier);
}

bool tracker_centre(tracker *t, timing *where, bool always)
{
    memset(t->in, 0, t->size * sizeof *t->in);
    for (size_t lag = 0; lag < t->n_lags; lag++) {
        const double taper = pow(cos(FADE_PI / 2 * (double)lag / (double)t->n_lags), 2);
        t->in[lag] = t->mean[lag] * (float)(lag ? 2 * taper : 1);
    }
    fade_fft_run(t->to_delay, t->in, t->out);
    const double bin = t->turn / (double)t->size, prefix = prefix_length(t);
    const extent paths =
        find_extent(&(mean_profile){t->out, t->sorted, t->size, (double)t->size / (double)t->n_lags,
                                    prefix / bin, !is_even(t)});
    const double first = bin * paths.first, last = bin * paths.last;
    if (!always && first > -prefix / 5 && first < prefix / 2) {
        return false;
    }
    move_origin(t, where, first, last);
    return true;
}

void tracker_find_first_path(tracker *t, timing *where)
{
    const double bin = t->turn / (double)t->n_lags, origin = t->moved / bin;
    const double first = is_even(t) ? find_first_path(t->kept, t->n_kept, origin - HIDDEN_BINS,
                                                      origin + t->span / bin + HIDDEN_BINS,
                                                      t->kept_values + t->n_kept * t->n_lags)
                                    : NAN;
    /* Less than a tenth of a bin is within the error of both. */
    if (fabs(first - origin) > 0.1 && fabs(first - origin) < HIDDEN_BINS) {
        move_origin(t, where, (first - origin) * bin, t->span);
    }
}
