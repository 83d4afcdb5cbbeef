#include "describe.h"
#include "tracker_state.h"

#include <fadescope/dsp.h>
#include <fadescope/statistics.h>
#include <math.h>
#include <string.h>

enum {
    PROFILE_FRAMES = 500, /* memories, in frames */
    CLOCK_FRAMES = 100,
    USUAL_FRAMES = 16,
};
/* A frame that keeps over half the usual power, and matches under this share of the usual, is not
 * of our signal. Past SURE_STATISTIC standard deviations, no chance is that lucky. */
#define USUAL_SHARE 0.7
#define SURE_STATISTIC 6.0

static size_t comb_stride(const fade_pilot_set *set)
{
    uint32_t divisor = 0;
    for (uint32_t i = 1; i < set->count; i++) {
        for (uint32_t step = set->subcarriers[i] - set->subcarriers[0]; step;) {
            const uint32_t rest = divisor % step;
            divisor = step;
            step = rest;
        }
    }
    return divisor;
}

/* The latest sets of each antenna that have the widest set's comb. */
static void choose_sets(tracker *t, uint32_t first_symbol)
{
    uint32_t n = 0, widest = 0;
    const fade_pilot_set *sets = fade_pilots_sets(t->pilots, 0, &n);
    for (uint32_t i = 0; i < n; i++) {
        if (sets[i].count > widest) {
            widest = sets[i].count;
            t->stride = comb_stride(&sets[i]);
        }
    }
    for (uint32_t tx = 0; tx < t->layout->n_tx && t->stride; tx++) {
        sets = fade_pilots_sets(t->pilots, tx, &n);
        size_t values = 0;
        while (n-- > 0 && values * t->layout->n_tx < BUDGET &&
               t->n_sets < MAX_SETS * (tx + 1) / t->layout->n_tx) {
            const fade_pilot_set *set = &sets[n];
            if (set->first_symbol >= first_symbol && 2 * set->count > widest &&
                comb_stride(set) == t->stride) {
                const size_t lags =
                    (set->subcarriers[set->count - 1] - set->subcarriers[0]) / t->stride + 1;
                t->n_lags = lags > t->n_lags ? lags : t->n_lags;
                t->sets[t->n_sets++] = set;
                values += (size_t)set->count * t->layout->n_rx;
            }
        }
    }
}

static bool allocate(tracker *t)
{
    origin_choose_rows(t);
    t->size = fade_fft_size(2 * t->n_lags);
    t->in = fade_arena_alloc(&t->arena, t->size, sizeof(fade_cf));
    t->out = fade_arena_alloc(&t->arena, t->size, sizeof(fade_cf));
    t->lags = fade_arena_alloc(&t->arena, t->size, sizeof(fade_cf));
    t->mean = fade_arena_alloc(&t->arena, t->n_lags, sizeof(fade_cf));
    t->recent = fade_arena_alloc(&t->arena, t->n_lags, sizeof(fade_cf));
    t->product = fade_arena_alloc(&t->arena, t->n_lags, sizeof(fade_cf));
    t->profile = fade_arena_alloc(&t->arena, t->size, sizeof(float));
    t->sorted = fade_arena_alloc(&t->arena, t->size, sizeof(double));
    t->to_delay = fade_fft_create(t->size, FADE_FFT_INVERSE);
    t->to_lag = fade_fft_create(t->size, FADE_FFT_FORWARD);
    return !t->arena.failed && t->to_delay && t->to_lag;
}

tracker *tracker_create(const fade_signal *signal, const fade_layout *layout, uint32_t first_symbol,
                        fade_error *err)
{
    fade_arena arena = {0};
    tracker *t = fade_arena_alloc(&arena, 1, sizeof *t);
    fade_error_set(err, FADE_ERR_NOMEM, "no memory for tracking");
    if (!t) {
        return NULL;
    }
    *t = (tracker){.arena = arena, .signal = signal, .layout = layout};
    t->frame_length = signal_frame_length(signal);
    t->pilots = fade_pilots_create(layout, err);
    if (t->pilots) {
        choose_sets(t, first_symbol);
        t->carrier =
            (carrier_loop){.signal = signal, .layout = layout, .frame_length = t->frame_length};
        carrier_choose_pairs(&t->carrier, t->pilots, t->sets, t->n_sets, &t->arena);
        if (t->n_lags < 2) {
            fade_error_set(err, FADE_ERR_UNSUPPORTED,
                           "finding the signal needs two or more pilots in a symbol");
        }
    }
    if (t->n_lags < 2 || !allocate(t)) {
        tracker_destroy(t);
        return NULL;
    }
    t->turn = (double)signal->fft_size / (double)t->stride;
    tracker_reset(t);
    return t;
}

void tracker_destroy(tracker *t)
{
    if (t) {
        fade_pilots_destroy(t->pilots);
        fade_fft_destroy(t->to_delay);
        fade_fft_destroy(t->to_lag);
        fade_arena_free(&t->arena);
    }
}

void tracker_reset(tracker *t)
{
    t->updates = t->since_update = 0;
    t->jumps = (jump_watch){0};
    carrier_forget(&t->carrier);
}

uint64_t tracker_updates(const tracker *t)
{
    return t->updates;
}

void tracker_skip(tracker *t)
{
    t->since_update++;
    carrier_next_frame(&t->carrier);
    t->change = 0;
}

void tracker_forget_skips(tracker *t)
{
    t->since_update = 0;
}

/* The correlation over frequency, 1 at lag 0. False for silence. */
static bool correlate(tracker *t)
{
    double energy = 0, squares = 0, count = 0;
    memset(t->profile, 0, t->size * sizeof *t->profile);
    for (size_t n = 0; n < t->n_sets; n++) {
        const fade_pilot_set *set = t->sets[n];
        const uint32_t *k = set->subcarriers;
        const bool dense = (k[set->count - 1] - k[0]) / t->stride + 1 == set->count;
        memset(t->in, 0, t->size * sizeof *t->in);
        for (size_t rx = 0; rx < t->layout->n_rx; rx++) {
            const fade_cf *values = set->values + rx * set->count;
            for (size_t i = 0; dense && i < set->count; i++) {
                t->in[i] = values[i] * set->weights[i];
            }
            for (size_t i = 0; !dense && i < set->count; i++) {
                t->in[(k[i] - k[0]) / t->stride] = values[i] * set->weights[i];
            }
#pragma omp simd reduction(+ : energy, squares)
            for (size_t i = 0; i < t->n_lags; i++) {
                const double power = fade_power(t->in[i]);
                energy += power;
                squares += power * power;
            }
            count += set->count;
            fade_fft_run(t->to_delay, t->in, t->out);
            for (size_t m = 0; m < t->size; m++) {
                t->profile[m] += fade_power(t->out[m]);
            }
        }
    }
    for (size_t m = 0; m < t->size; m++) {
        t->in[m] = t->profile[m];
    }
    fade_fft_run(t->to_lag, t->in, t->lags);
    /* A burst on a few subcarriers is few terms, and interference is partly the same on all
     * antennas. */
    t->noise_rows = fmin(count, 2 * energy * energy / squares) / sqrt(t->layout->n_rx);
    t->energy = energy;
    const float scale = 1 / crealf(t->lags[0]);
    for (size_t lag = 0; lag < t->n_lags; lag++) {
        t->lags[lag] *= scale;
    }
    return isfinite(scale) && scale > 0;
}

static double lag_variance(const tracker *t, size_t lag)
{
    return (1 - (double)lag / (double)t->n_lags) / t->noise_rows;
}

/* With no mean profile yet: by how much the lags hold more than noise would. */
static double first_statistic(const tracker *t)
{
    double excess = 0, spread = 0;
    for (size_t lag = 1; lag < t->n_lags; lag++) {
        excess += fade_power(t->lags[lag]) - lag_variance(t, lag);
        spread += pow(lag_variance(t, lag), 2);
    }
    return sqrt(fmax(2 * excess / sqrt(spread), 0));
}

static double match(tracker *t, double delay)
{
    fade_ramp(t->out, t->n_lags, 0, -delay);
    return crealf(fade_dot(t->product, t->out, t->n_lags));
}

/* The best match within `reach` of *delay, which it moves there. */
static double best_match(tracker *t, double reach, double *delay)
{
    double step = 0.25 / (double)t->n_lags, best = -INFINITY;
    const double centre = *delay;
    const int32_t steps = (int32_t)ceil(fmin(reach, 0.5) / step);
    for (int32_t i = -steps; i <= steps; i++) {
        const double value = match(t, centre + i * step);
        *delay = value > best ? centre + i * step : *delay;
        best = fmax(best, value);
    }
    for (int32_t pass = 0; pass < 2; pass++, step /= 4) {
        const double left = match(t, *delay - step), right = match(t, *delay + step);
        *delay += step * fmax(-1, fmin(1, fade_parabola_peak(left, best, right)));
        best = match(t, *delay);
    }
    return best;
}

static double align(tracker *t, double reach)
{
    double spread = 0;
    t->product[0] = 0;
    for (size_t lag = 1; lag < t->n_lags; lag++) {
        t->product[lag] = t->lags[lag] * conjf(t->mean[lag]);
        spread += fade_power(t->mean[lag]) * lag_variance(t, lag) / 2;
    }
    const double best = best_match(t, reach, &t->delay);
    return spread > 0 ? best / sqrt(spread) : 0;
}

/* What a perfect match with the recent frames would give. */
static double full_match(const tracker *t)
{
    return sqrt(fade_energy(t->lags + 1, t->n_lags - 1) *
                fade_energy(t->recent + 1, t->n_lags - 1));
}

static bool timing_jumped(tracker *t)
{
    if (!jumps_plausible(&t->jumps, t->change, t->energy)) {
        return false;
    }
    memset(t->in, 0, t->size * sizeof *t->in);
    for (size_t lag = 1; lag < t->n_lags; lag++) {
        t->in[lag] = t->product[lag] = t->lags[lag] * conjf(t->recent[lag]);
    }
    fade_fft_run(t->to_delay, t->in, t->out);
    size_t peak = 0;
    for (size_t m = 1; m < t->size; m++) {
        peak = crealf(t->out[m]) > crealf(t->out[peak]) ? m : peak;
    }
    double delay = (double)peak / (double)t->size;
    const double left = 1 - best_match(t, 0.5 / (double)t->n_lags, &delay) / full_match(t);
    return jumps_explained(&t->jumps, t->change, left);
}

bool tracker_hears_another(const tracker *t, bool after_miss)
{
    return t->updates >= USUAL_FRAMES &&
           t->statistic < fmin(USUAL_SHARE * t->usual_statistic, SURE_STATISTIC) &&
           (after_miss || t->energy > t->jumps.usual_energy / 2);
}

const char *tracker_jump(tracker *t)
{
    return timing_jumped(t) ? "the timing jumped, as when a radio drops samples"
                            : jumps_lasting(&t->jumps);
}

static void predict(const tracker *t, double variance[3])
{
    /* The drift may change by as much as gives the loop its memory. */
    const double frames = (double)t->since_update, *v = t->variance;
    const double wander = pow(0.02 * t->turn / (double)t->n_lags, 2) * 4 / pow(CLOCK_FRAMES, 4);
    variance[0] = v[0] + 2 * frames * v[1] + frames * frames * v[2];
    variance[1] = v[1] + frames * v[2];
    variance[2] = v[2] + frames * wander;
}

double tracker_measure(tracker *t, const fade_frame *frame)
{
    tracker_skip(t);
    fade_pilots_run(t->pilots, frame);
    t->delay = 0;
    if (!correlate(t)) {
        return t->statistic = 0;
    }
    if (t->updates == 0) {
        return t->statistic = first_statistic(t);
    }
    t->change = 1 - crealf(fade_dot(t->lags + 1, t->recent + 1, t->n_lags - 1)) / full_match(t);
    double variance[3];
    predict(t, variance);
    return t->statistic = align(t, 0.75 / (double)t->n_lags + 3 * sqrt(variance[0]) / t->turn);
}

/* A Kalman filter on the frame's offset and its drift in each frame. Returns the shift. */
static double update_clock(tracker *t, timing *where)
{
    const double cell = t->turn / (double)t->n_lags;
    const double noise = pow(cell * fmax(0.02, 0.5 / t->statistic), 2);
    double *v = t->variance;
    if (t->updates == 0) {
        v[0] = noise;
        v[1] = 0;
        v[2] = pow(50e-6 * t->frame_length, 2);
        return 0;
    }
    double p[3];
    predict(t, p);
    const double error = t->delay * t->turn, total = p[0] + noise;
    const double drift = p[1] / total * error, before = where->scale;
    v[0] = p[0] * noise / total;
    v[1] = p[1] * noise / total;
    v[2] = p[2] - p[1] * p[1] / total;
    /* The measurement belongs to the frame's middle. */
    timing_move(where, p[0] / total * error - drift / 2);
    where->scale = before * (1 + drift / t->frame_length);
    return p[0] / total * t->delay;
}

/* t->out holds the ramp that aligns the frame. */
static void blend_in(const tracker *t, fade_cf *mean, uint64_t count, uint64_t memory)
{
    const float weight = 1 / (float)(count < memory ? count : memory);
    for (size_t lag = 0; lag < t->n_lags; lag++) {
        mean[lag] = (1 - weight) * mean[lag] + weight * t->lags[lag] * t->out[lag];
    }
}

void tracker_update(tracker *t, timing *where)
{
    carrier_update(&t->carrier, t->updates, &t->jumps, where);
    origin_keep_pilots(t);
    fade_ramp(t->out, t->n_lags, 0, update_clock(t, where));
    /* The first frame's statistic is of another kind. */
    t->usual_statistic += t->updates
                              ? (t->statistic - t->usual_statistic) /
                                    (double)(t->updates < USUAL_FRAMES ? t->updates : USUAL_FRAMES)
                              : -t->usual_statistic;
    t->updates++;
    t->since_update = 0;
    blend_in(t, t->mean, t->updates, PROFILE_FRAMES);
    if (jumps_learn_profile(&t->jumps, t->change, t->energy)) {
        blend_in(t, t->recent, t->updates, RECENT_FRAMES);
    }
}
