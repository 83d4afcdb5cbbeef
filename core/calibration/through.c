/* Each frame has its own phase and timing, so it is aligned with the mean of those before it, with
 * one correction for all antennas, and then added to that mean. */
#include "through.h"

#include <fadescope/dsp.h>
#include <fadescope/pilots.h>
#include <math.h>
#include <string.h>

/* A cable's frames differ by noise alone. Under this share of steady power, something moves. */
#define LEAST_STEADY_SHARE 0.8
/* Dividing by a deeper dip than this mostly raises noise. */
#define DEEP_DIP_DB 20.0
/* Noise that is stored comes back as paths; under the usual threshold of 25 dB it is not counted.
 */
#define WANTED_ERROR_DB (-30.0)

struct through_meter {
    fade_arena arena;
    fade_pilots *pilots;
    size_t n_rx, width;
    double *freqs_hz, centre_hz;
    double complex *sums;    /* [rx][subcarrier], weighted */
    double *weights;         /* [subcarrier], of the frames so far */
    double complex *product; /* [subcarrier]: this frame against the mean */
    double energy;           /* of all weighted values */
    uint64_t n_frames, n_values;
};

through_meter *through_meter_create(const fade_layout *layout, double centre_hz, fade_error *err)
{
    fade_arena arena = {0};
    through_meter *t = fade_arena_alloc(&arena, 1, sizeof *t);
    fade_error_set(err, FADE_ERR_NOMEM, "no memory to calibrate");
    if (!t) {
        return NULL;
    }
    const size_t width = layout->n_subcarriers;
    *t = (through_meter){
        .arena = arena, .n_rx = layout->n_rx, .width = width, .centre_hz = centre_hz};
    t->freqs_hz = fade_arena_alloc(&t->arena, width, sizeof *t->freqs_hz);
    t->sums = fade_arena_alloc(&t->arena, t->n_rx * width, sizeof *t->sums);
    t->weights = fade_arena_alloc(&t->arena, width, sizeof *t->weights);
    t->product = fade_arena_alloc(&t->arena, width, sizeof *t->product);
    t->pilots = t->arena.failed ? NULL : fade_pilots_create(layout, err);
    if (!t->pilots) {
        through_meter_destroy(t);
        return NULL;
    }
    memcpy(t->freqs_hz, layout->freqs_hz, width * sizeof *t->freqs_hz);
    return t;
}

void through_meter_destroy(through_meter *t)
{
    if (t) {
        fade_pilots_destroy(t->pilots);
        fade_arena_free(&t->arena);
    }
}

uint64_t through_meter_frames(const through_meter *t)
{
    return t->n_frames;
}

static double complex delayed_sum(const through_meter *t, const double complex *values,
                                  double delay_s)
{
    double complex sum = 0;
    for (size_t k = 0; k < t->width; k++) {
        sum += values[k] != 0 ? values[k] * fade_turn(t->freqs_hz[k] * delay_s) : 0;
    }
    return sum;
}

/* The delay at which the values add up best, within a few resolution bins of 0. */
static double best_delay(const through_meter *t, const double complex *values)
{
    double step_s = 0.5 / fmax(t->freqs_hz[t->width - 1] - t->freqs_hz[0], 1), delay_s = 0;
    for (int32_t pass = 0, reach = 8; pass < 6; pass++, reach = 2, step_s /= 4) {
        const double centre_s = delay_s;
        double best = -1;
        for (int32_t i = -reach; i <= reach; i++) {
            const double size = cabs(delayed_sum(t, values, centre_s + i * step_s));
            delay_s = size > best ? centre_s + i * step_s : delay_s;
            best = fmax(best, size);
        }
    }
    return delay_s;
}

void through_meter_add(through_meter *t, const fade_frame *frame)
{
    uint32_t n_sets = 0;
    fade_pilots_run(t->pilots, frame);
    const fade_pilot_set *sets = fade_pilots_sets(t->pilots, 0, &n_sets);
    memset(t->product, 0, t->width * sizeof *t->product);
    for (const fade_pilot_set *set = sets; t->n_frames && set < sets + n_sets; set++) {
        for (size_t i = 0; i < set->count * t->n_rx; i++) {
            const size_t k = set->subcarriers[i % set->count];
            t->product[k] += set->values[i] * conj(t->sums[i / set->count * t->width + k]);
        }
    }
    const double delay_s = t->n_frames ? best_delay(t, t->product) : 0;
    const double turns = carg(delayed_sum(t, t->product, delay_s)) / (2 * FADE_PI);
    for (const fade_pilot_set *set = sets; set < sets + n_sets; set++) {
        for (size_t i = 0; i < set->count; i++) {
            const size_t k = set->subcarriers[i];
            const fade_cf rotation = set->weights[i] * fade_turn(t->freqs_hz[k] * delay_s - turns);
            t->weights[k] += set->weights[i];
            for (size_t rx = 0; rx < t->n_rx; rx++) {
                t->sums[rx * t->width + k] += set->values[rx * set->count + i] * rotation;
                t->energy += set->weights[i] * fade_power(set->values[rx * set->count + i]);
            }
        }
        t->n_values += set->count;
    }
    t->n_frames++;
}

/* Neighbouring subcarriers are merged where there are more than a file holds. The first antenna's
 * delay, phase and mean gain are the cable's, and are left out. */
static void store_points(const through_meter *t, const uint32_t *channel_of, size_t merged,
                         calibration *out)
{
    const double delay_s = best_delay(t, t->sums);
    double complex scale = delayed_sum(t, t->sums, delay_s);
    double power = 0, count = 0;
    for (size_t k = 0; k < t->width; k++) {
        power += t->weights[k] > 0 ? pow(cabs(t->sums[k]) / t->weights[k], 2) : 0;
        count += t->weights[k] > 0;
    }
    scale *= sqrt(power / count) / cabs(scale);
    for (size_t point = 0, k = 0; point < out->n_points; point++) {
        double complex sums[FADE_MAX_CHANNELS] = {0};
        double weight = 0, moment_hz = 0;
        for (size_t taken = 0; taken < merged && k < t->width; k++) {
            taken += t->weights[k] > 0;
            weight += t->weights[k];
            moment_hz += t->weights[k] * t->freqs_hz[k];
            for (size_t rx = 0; rx < t->n_rx; rx++) {
                sums[rx] += t->sums[rx * t->width + k] * fade_turn(t->freqs_hz[k] * delay_s);
            }
        }
        out->offsets_hz[point] = t->centre_hz + moment_hz / weight;
        for (size_t rx = 0; rx < t->n_rx; rx++) {
            const double complex value = sums[rx] / (weight * scale);
            const size_t at = channel_of[rx] * out->n_points + point;
            const double before_deg = point ? out->phases_deg[at - 1] : 0;
            out->gains_db[at] = 20 * log10(fmax(cabs(value), 1e-5));
            out->phases_deg[at] =
                before_deg + remainder(carg(value) * 180 / FADE_PI - before_deg, 360);
        }
    }
}

fade_status through_meter_solve(const through_meter *t, const uint32_t *channel_of,
                                calibration *out, const fade_log *log, fade_error *err)
{
    size_t count = 0;
    double steady = 0;
    for (size_t i = 0; i < t->n_rx * t->width; i++) {
        const double weight = t->weights[i % t->width];
        steady += weight > 0 ? pow(cabs(t->sums[i]), 2) / weight : 0;
        count += i < t->width && weight > 0;
    }
    if (count < 2 || !(steady > LEAST_STEADY_SHARE * t->energy)) {
        return fade_error_set(
            err, FADE_AGAIN,
            "only %.0f%% of the pilots' power is the same from frame to frame; a through "
            "calibration needs a cable, and a signal well above the noise",
            steady > 0 ? 100 * steady / t->energy : 0);
    }
    const size_t most = calibration_most_points(out->n_channels),
                 merged = (count + most - 1) / most;
    if (!calibration_reserve(out, (count + merged - 1) / merged)) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory to calibrate");
    }
    store_points(t, channel_of, merged, out);
    const double spare = (double)t->n_values - (double)count;
    const double error_db =
        10 * log10((t->energy - steady) / steady * (double)out->n_points / spare);
    if (spare > 0 && error_db > WANTED_ERROR_DB) {
        fade_warn(log, "the response has noise at %.0f dB; record for longer, or with more signal",
                  error_db);
    }
    for (size_t i = 0; i < out->n_channels * out->n_points; i++) {
        if (out->gains_db[i] < -DEEP_DIP_DB) {
            fade_warn(log,
                      "channel %zu is %.0f dB down at %.9g Hz, where dividing by it raises the "
                      "noise as much",
                      i / out->n_points, -out->gains_db[i], out->offsets_hz[i % out->n_points]);
            break;
        }
    }
    return FADE_OK;
}
