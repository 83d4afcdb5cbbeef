/* The plugin: its parameters, and the frames that it keeps for the window in time. */
#include "grid.h"
#include "passes.h"
#include "weights.h"

#include <fadescope/plugin.h>

#include <math.h>
#include <stdio.h>
#include <string.h>

typedef struct {
    fade_list time_weights, later_time_weights, freq_weights, upper_freq_weights;
    int32_t order;
    bool phase_slope;
    double doppler_hz, delay_spread_s, snr_db;
} config;

enum { TIME_FIRST, FREQUENCY_FIRST };
static const char *const orders[] = {"time-first", "frequency-first", NULL};

enum { TIME_WEIGHT, FREQ_WEIGHT };
static const char *const figure_names[] = {"time_weight", "freq_weight", NULL};

/* Relative to the centre's. It only keeps a mistyped weight from passing. */
#define MAX_WEIGHT 1000

static const fade_param params[] = {
    {.name = "time_weights",
     .type = FADE_PARAM_REALS,
     .offset = offsetof(config, time_weights),
     .max = MAX_WEIGHT,
     .help = "Weights of the pilots 1, 2, ... steps away in time; [] for none, absent to adapt"},
    {.name = "later_time_weights",
     .type = FADE_PARAM_REALS,
     .offset = offsetof(config, later_time_weights),
     .max = MAX_WEIGHT,
     .help = "Replaces time_weights for later pilots; [] uses only the past, and does not lag"},
    {.name = "freq_weights",
     .type = FADE_PARAM_REALS,
     .offset = offsetof(config, freq_weights),
     .max = MAX_WEIGHT,
     .help =
         "Weights of the pilots 1, 2, ... steps away in frequency; [] for none, absent to adapt"},
    {.name = "upper_freq_weights",
     .type = FADE_PARAM_REALS,
     .offset = offsetof(config, upper_freq_weights),
     .max = MAX_WEIGHT,
     .help = "Replaces freq_weights for higher frequencies; [] uses only lower ones"},
    {.name = "order",
     .type = FADE_PARAM_CHOICE,
     .offset = offsetof(config, order),
     .choices = orders,
     .default_value.integer = TIME_FIRST,
     .help = "Which pass comes first; the second adapts to the noise that the first leaves"},
    {.name = "phase_slope",
     .type = FADE_PARAM_BOOL,
     .offset = offsetof(config, phase_slope),
     .default_value.boolean = true,
     .help = "Take the mean delay out before averaging; false is the patent as written"},
    {.name = "doppler_hz",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_OPTIONAL,
     .offset = offsetof(config, doppler_hz),
     .unit = "Hz",
     .max = 1e6,
     .help = "Maximum Doppler for the adaptive time weight; measured if absent"},
    {.name = "delay_spread_s",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_OPTIONAL,
     .offset = offsetof(config, delay_spread_s),
     .unit = "s",
     .max = 1,
     .help = "RMS delay spread for the adaptive frequency weight; measured if absent"},
    {.name = "snr_db",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_OPTIONAL,
     .offset = offsetof(config, snr_db),
     .unit = "dB",
     .min = -30,
     .max = 100,
     .help = "SNR at one receive antenna, for both adaptive weights; measured if absent"},
};

/* `near` is the list for both sides, unless `far` is given for the later or upper one. */
static fade_status make_window(window *w, fade_list near, const char *near_name, fade_list far,
                               const char *far_name, fade_error *err)
{
    if (near.count > MAX_SIDE || far.count > MAX_SIDE) {
        return fade_error_set(err, FADE_ERR_RANGE, "%s has more than the limit of %d weights",
                              near.count > MAX_SIDE ? near_name : far_name, MAX_SIDE);
    }
    if (!near.given && far.count > 0) {
        return fade_error_set(
            err, FADE_ERR_RANGE,
            "%s fixes one side while the other adapts; give %s too, or make it []", far_name,
            near_name);
    }
    w->weights[MAX_SIDE] = 1;
    w->adapts = !near.given;
    if (w->adapts) {
        w->before = 1;
        w->after = !far.given;
        return FADE_OK;
    }
    far = far.given ? far : near;
    const double *before = near.items, *after = far.items;
    for (w->before = 0; w->before < near.count; w->before++) {
        w->weights[MAX_SIDE - 1 - w->before] = (float)before[w->before];
    }
    for (w->after = 0; w->after < far.count; w->after++) {
        w->weights[MAX_SIDE + 1 + w->after] = (float)after[w->after];
    }
    return FADE_OK;
}

static void plan_history(averager *a, uint32_t every)
{
    uint32_t back = 0, ahead = 0;
    for (const comb *c = a->combs; c < a->combs + a->n_combs; c++) {
        const uint32_t before = (c->first_row + c->n_slots - 1) / c->n_slots;
        const uint32_t after = (a->time.after + c->n_slots - 1) / c->n_slots;
        back = before > back ? before : back;
        ahead = after > ahead ? after : ahead;
    }
    /* Skipped frames are missing entries, so waiting past the window would gain nothing. */
    a->lag = ahead / every;
    a->n_history = back / every + 1 + a->lag;
    a->history = fade_arena_alloc(&a->arena, a->n_history, sizeof *a->history);
    for (uint32_t i = 0; i < a->n_history && !a->arena.failed; i++) {
        stored_frame *f = &a->history[i];
        f->values = fade_arena_alloc(&a->arena, a->frame_size, sizeof *f->values);
        f->times_s = fade_arena_alloc(&a->arena, a->layout->n_symbols, sizeof *f->times_s);
        f->set_times_s = fade_arena_alloc(&a->arena, a->n_sets, sizeof *f->set_times_s);
    }
}

static void destroy(void *state)
{
    averager *a = state;
    if (a) {
        fade_pilots_destroy(a->pilots);
        fade_arena_free(&a->arena);
    }
}

static fade_status set_up(averager *a, const config *c, uint32_t every, fade_error *err)
{
    if (make_window(&a->time, c->time_weights, "time_weights", c->later_time_weights,
                    "later_time_weights", err) != FADE_OK ||
        make_window(&a->freq, c->freq_weights, "freq_weights", c->upper_freq_weights,
                    "upper_freq_weights", err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    a->time_first = c->order == TIME_FIRST;
    a->remove_slope = c->phase_slope;
    a->doppler_hz = c->doppler_hz;
    a->delay_spread_s = c->delay_spread_s;
    a->snr_lin = pow(10, c->snr_db / 10);
    a->pilots = fade_pilots_create(a->layout, err);
    if (!a->pilots) {
        return FADE_ERR_UNSUPPORTED;
    }
    combs_plan(a);
    if (!a->arena.failed) {
        grid_plan(a);
        plan_history(a, every ? every : 1);
    }
    return a->arena.failed ? fade_error_set(err, FADE_ERR_NOMEM, "no memory for the window")
                           : FADE_OK;
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    fade_arena arena = {0};
    averager *a = fade_arena_alloc(&arena, 1, sizeof *a);
    if (!a) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the window");
        return NULL;
    }
    a->arena = arena;
    a->layout = context->layout;
    if (set_up(a, settings, context->every, err) != FADE_OK) {
        destroy(a);
        return NULL;
    }
    return a;
}

static void reset(void *state)
{
    averager *a = state;
    a->n_stored = a->n_given = 0;
    forget_measurements(a);
}

static uint32_t lag_frames(const void *state)
{
    return ((const averager *)state)->lag;
}

static void store_frame(averager *a, const fade_frame *frame)
{
    const bool follows =
        a->n_stored > 0 && a->history[(a->n_stored - 1) % a->n_history].index + 1 == frame->index;
    stored_frame *f = &a->history[a->n_stored++ % a->n_history];
    fade_pilots_run(a->pilots, frame);
    f->index = frame->index;
    /* Only needed where there are no earlier frames to compare with. */
    f->noise_power_lin = follows ? NAN : fade_pilots_noise(a->pilots);
    memcpy(f->times_s, frame->times_s, a->layout->n_symbols * sizeof *f->times_s);
    for (const comb *c = a->combs; c < a->combs + a->n_combs; c++) {
        const antenna *t = &a->antennas[c->tx];
        fade_cf *row = f->values + c->offset;
        for (uint32_t slot = 0; slot < c->n_slots; slot++) {
            const fade_pilot_set *set = &t->sets[c->sets[slot]];
            f->set_times_s[t->first_set + c->sets[slot]] = set->time_s;
            for (size_t rx = 0; rx < a->layout->n_rx; rx++, row += c->width) {
                for (size_t i = 0; i < set->count; i++) {
                    row[c->places[i]] = set->values[rx * set->count + i];
                }
            }
        }
    }
}

static fade_status estimate(void *state, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    (void)err;
    averager *a = state;
    if (frame) {
        store_frame(a, frame);
    }
    if (a->n_stored - a->n_given <= (frame ? a->lag : 0)) {
        return FADE_OK;
    }
    const stored_frame *due = &a->history[a->n_given++ % a->n_history];
    const pass_report report = passes_run(a, due);
    if (out->wanted & FADE_HAS_CHANNEL) {
        grid_fill(a, due, out->channel);
        out->has = FADE_HAS_CHANNEL;
    }
    out->figures[TIME_WEIGHT] = report.time_weight;
    out->figures[FREQ_WEIGHT] = report.freq_weight;
    if (isfinite(report.noise_power_lin)) {
        out->noise_power_lin = report.noise_power_lin;
    } else {
        snprintf(out->note, sizeof out->note, "too few pilots so far to measure the noise");
    }
    return FADE_OK;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_ESTIMATOR,
    .name = "average",
    .help = "Weighted average of neighbouring pilots in time and frequency, fixed or adaptive",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .figure_names = figure_names,
    .parts = FADE_HAS_CHANNEL,
    .traits = FADE_READS_ONLY_PILOTS,
    .create = create,
    .destroy = destroy,
    .reset = reset,
    .estimate = estimate,
    .lag_frames = lag_frames,
};
