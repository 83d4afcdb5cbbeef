/* The joint searcher: delay, direction and Doppler of each wavefront at once (EP 1687909).
 * See docs/methods/joint.md. */
#include "false_alarm.h"
#include "maps.h"
#include "report.h"

#include <fadescope/array.h>
#include <fadescope/plugin.h>

#include <math.h>
#include <stdio.h>
#include <string.h>

enum { SPACE, TIME, SPACE_TIME };
enum { METHOD_FFT, METHOD_PARAMETRIC };
enum { FIGURE_RESIDUAL, FIGURE_FIRST_DOA };
/* When Doppler is asked for and a frame has one pilot set: few enough to follow a moving path. */
enum { FRAMES_FOR_DOPPLER = 8 };

typedef struct {
    int32_t dimensions, method, order;
    int64_t max_paths, frames;
    double false_alarm, range_db, array_error_deg;
    fade_interval delay_window_s, doppler_window_hz;
} config;

static const fade_param params[] = {
    {.name = "dimensions",
     .type = FADE_PARAM_CHOICE,
     .flags = FADE_PARAM_OPTIONAL,
     .choices = (const char *const[]){"space", "time", "space-time", NULL},
     .offset = offsetof(config, dimensions),
     .help = "What to search besides delay: direction, Doppler or both; if absent, all that the "
             "input has"},
    {.name = "method",
     .type = FADE_PARAM_CHOICE,
     .choices = (const char *const[]){"fft", "parametric", NULL},
     .default_value.integer = METHOD_PARAMETRIC,
     .offset = offsetof(config, method),
     .help = "fft subtracts one peak after another; parametric refits all paths together, and so "
             "separates those in one resolution cell"},
    {.name = "order",
     .type = FADE_PARAM_CHOICE,
     .choices = (const char *const[]){"together", "space-first", "time-first", NULL},
     .default_value.integer = ORDER_TOGETHER,
     .offset = offsetof(config, order),
     .help = "For space-time: one search, or a vote of the sets or of the antennas first, which "
             "needs a stronger signal"},
    {.name = "max_paths",
     .type = FADE_PARAM_INT,
     .default_value.integer = 12,
     .min = 1,
     .max = FADE_MAX_PATHS,
     .offset = offsetof(config, max_paths),
     .help = "Most wavefronts to report; more fit a rich channel better, and take longer"},
    {.name = "false_alarm",
     .type = FADE_PARAM_REAL,
     .default_value.real = 1e-3,
     .min = 1e-15,
     .max = 1,
     .offset = offsetof(config, false_alarm),
     .help = "Share of frames in which noise may pass for a path; 1 accepts any peak"},
    {.name = "range_db",
     .type = FADE_PARAM_REAL,
     .unit = "dB",
     .default_value.real = 50,
     .min = 3,
     .max = 80,
     .offset = offsetof(config, range_db),
     .help = "Paths this far below the whole received power are not sought"},
    {.name = "array_error_deg",
     .type = FADE_PARAM_REAL,
     .unit = "deg",
     .min = 0,
     .max = 45,
     .offset = offsetof(config, array_error_deg),
     .help = "RMS phase error of each antenna after calibration, if known; it widens the bearings' "
             "intervals"},
    {.name = "frames",
     .type = FADE_PARAM_INT,
     .flags = FADE_PARAM_OPTIONAL,
     .min = 1,
     .max = 4096,
     .offset = offsetof(config, frames),
     .help = "Latest frames to search together; if absent 1, or 8 when dimensions asks for time "
             "and a frame has one pilot set"},
    {.name = "delay_window_s",
     .type = FADE_PARAM_INTERVAL,
     .unit = "s",
     .min = -1,
     .max = 1,
     .offset = offsetof(config, delay_window_s),
     .help = "Delays to search; if absent, the waveform's"},
    {.name = "doppler_window_hz",
     .type = FADE_PARAM_INTERVAL,
     .unit = "Hz",
     .min = -1e9,
     .max = 1e9,
     .offset = offsetof(config, doppler_window_hz),
     .help = "Doppler shifts to search; if absent, half the rate of the pilot sets to either side"},
};

typedef struct {
    fade_arena arena;
    observation observed;
    axes axes;
    pursuit pursuit;
    reporter reporter;
    mapper mapper;
    const char *no_bearing, *no_doppler; /* why not, when it was not the user's choice */
} joint;

static void destroy(void *state)
{
    joint *j = state;
    if (j) {
        pursuit_release(&j->pursuit);
        fade_pilots_destroy(j->observed.pilots);
        fade_arena_free(&j->arena);
    }
}

static void choose_dimensions(joint *j, const config *c)
{
    observation *o = &j->observed;
    uint32_t most_sets = 0;
    for (uint32_t tx = 0, n = 0; tx < o->layout->n_tx; tx++) {
        fade_pilots_sets(o->pilots, tx, &n);
        most_sets = n > most_sets ? n : most_sets;
    }
    const bool asks_time = c->dimensions == TIME || c->dimensions == SPACE_TIME;
    const bool coherent = !(o->layout->flags & FADE_LAYOUT_INCOHERENT);
    o->max_frames = asks_time && coherent && most_sets < 2 ? FRAMES_FOR_DOPPLER : 1;
    o->max_frames = c->frames == FADE_ABSENT ? o->max_frames : (uint32_t)c->frames;
    if (c->dimensions != TIME) {
        j->no_bearing = fade_array_obstacle(o->layout);
        o->across_space = !j->no_bearing;
    }
    if (c->dimensions != SPACE) {
        if (!coherent) {
            j->no_doppler = "the snapshots are not coherent";
        } else if (most_sets * o->max_frames < 2) {
            j->no_doppler = "one pilot set a frame; raise frames";
        }
        o->across_time = !j->no_doppler;
    }
}

static fade_status check_window(const char *name, fade_interval window, fade_error *err)
{
    if (window.low >= window.high) {
        return fade_error_set(err, FADE_ERR_RANGE, "%s is [%g, %g]; it must end after it starts",
                              name, window.low, window.high);
    }
    return FADE_OK;
}

static bool build(joint *j, const config *c, const fade_context *context, fade_error *err)
{
    observation *o = &j->observed;
    if (check_window("delay_window_s", c->delay_window_s, err) != FADE_OK ||
        check_window("doppler_window_hz", c->doppler_window_hz, err) != FADE_OK) {
        return false;
    }
    o->layout = context->layout;
    o->pilots = fade_pilots_create(o->layout, err);
    if (!o->pilots) {
        return false;
    }
    choose_dimensions(j, c);
    if (observation_init(o, context->every ? context->every : 1, &j->arena, err) != FADE_OK ||
        axes_init(&j->axes, o, c->delay_window_s, c->doppler_window_hz, &j->arena, err) !=
            FADE_OK) {
        return false;
    }
    if (axes_active(&j->axes) == 0 || noise_degrees_of_freedom(&j->axes, 1) < 0.5) {
        fade_error_set(err, FADE_ERR_UNSUPPORTED,
                       "too few pilots to tell a path from noise (%.0f values); it takes more "
                       "subcarriers, antennas in an array, or frames",
                       o->n_values);
        return false;
    }
    const pursuit_settings settings = {.parametric = c->method == METHOD_PARAMETRIC,
                                       .order = (search_order)c->order,
                                       .max_paths = (uint32_t)c->max_paths,
                                       .false_alarm = c->false_alarm,
                                       .array_error_rad = c->array_error_deg * FADE_PI / 180,
                                       .least_share = pow(10, -c->range_db / 10)};
    if (pursuit_init(&j->pursuit, &j->axes, settings, &j->arena, err) != FADE_OK) {
        return false;
    }
    reporter_init(&j->reporter, &j->axes, settings.max_paths, &j->arena);
    mapper_init(&j->mapper, &j->axes, &j->arena);
    if (j->arena.failed) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the joint searcher's results");
        return false;
    }
    observation_reset(o);
    return true;
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    fade_arena arena = {0};
    joint *j = fade_arena_alloc(&arena, 1, sizeof *j);
    if (!j) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the joint searcher");
        return NULL;
    }
    j->arena = arena;
    if (!build(j, settings, context, err)) {
        destroy(j);
        return NULL;
    }
    return j;
}

static void reset(void *state)
{
    joint *j = state;
    observation_reset(&j->observed);
    j->pursuit.interference = (interference_detector){0};
}

static void add_note(fade_estimate *out, const char *what, const char *why)
{
    const size_t used = strlen(out->note);
    snprintf(out->note + used, sizeof out->note - used, "%s%s: %s", used ? "; " : "", what, why);
}

static void explain(const joint *j, fade_estimate *out)
{
    const observation *o = &j->observed;
    const axes *a = &j->axes;
    if (j->pursuit.found.n_paths == 0) {
        add_note(out, "no path", "nothing stands above the noise");
    }
    const bool interfered = interference_found(&j->pursuit.interference);
    if (out->struct_size > offsetof(fade_estimate, doubts)) {
        out->doubts |= (interfered ? FADE_DOUBT_INTERFERENCE : 0U) |
                       (j->pursuit.truncated ? FADE_DOUBT_UNEXPLAINED : 0U);
    }
    if (interfered) {
        add_note(out, "interference", "another transmitter is on the pilots");
    }
    if (j->no_bearing) {
        add_note(out, "no bearing", j->no_bearing);
    } else if (o->across_space && !a->of[ANGLE].active) {
        add_note(out, "no bearing", "only one antenna has a signal");
    } else if (o->across_space && o->n_alive < o->n_rx) {
        add_note(out, "an antenna is left out", "it is 20 dB below the others");
    }
    if (j->no_doppler) {
        add_note(out, "no Doppler", j->no_doppler);
    } else if (o->across_time && !a->of[DOPPLER].active) {
        add_note(out, "no Doppler", "waiting for a second pilot set");
    } else if (a->narrowed) {
        add_note(out, "Doppler range narrowed", "long pauses between sets");
    }
    if (!a->of[DELAY].active) {
        add_note(out, "no delay", "one subcarrier");
    }
    if (j->pursuit.unresolved) {
        add_note(out, "dense multipath", "some paths stand for clusters");
    }
    if (j->pursuit.truncated) {
        add_note(out, "paths left out", "max_paths reached");
    }
}

/* The direct path comes first, but reflections that arrive together can outweigh it. Where they
 * are not resolved, it still dominates the leading edge of their sum. */
static double first_bearing_deg(joint *j, const fade_estimate *e)
{
    if (e->n_paths == 0 || !j->axes.of[ANGLE].active || !j->axes.of[DELAY].active) {
        return NAN;
    }
    if (j->pursuit.unresolved) {
        return leading_bearing_deg(&j->mapper, &j->axes, j->pursuit.profile,
                                   fit_noise(&j->axes, &j->pursuit.fitted));
    }
    double strongest = 0;
    for (const fade_path *p = e->paths; p < e->paths + e->n_paths; p++) {
        strongest = fmax(strongest, p->power_lin);
    }
    double first_s = INFINITY, doa_deg = NAN;
    for (const fade_path *p = e->paths; p < e->paths + e->n_paths; p++) {
        if (p->power_lin >= strongest / 10 && p->delay_s < first_s) {
            first_s = p->delay_s;
            doa_deg = p->doa_deg;
        }
    }
    return doa_deg;
}

static void report_silence(const fade_layout *layout, fade_estimate *out)
{
    out->has |= FADE_HAS_PATHS | (out->wanted & FADE_HAS_CHANNEL);
    if (out->wanted & FADE_HAS_CHANNEL) {
        const size_t rows = (size_t)layout->n_tx * layout->n_rx * layout->n_symbols;
        memset(out->channel, 0, rows * layout->n_subcarriers * sizeof *out->channel);
    }
    add_note(out, "no path", "the pilots are silent");
}

static fade_status estimate(void *state, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    (void)err;
    joint *j = state;
    observation_add(&j->observed, frame);
    if (j->observed.scale == 0) {
        report_silence(j->observed.layout, out);
        return FADE_OK;
    }
    axes_update(&j->axes);
    pursuit_run(&j->pursuit);
    report_paths(&j->pursuit, out);
    if (out->wanted & FADE_HAS_CHANNEL) {
        report_channel(&j->reporter, &j->pursuit, frame->times_s, out);
    }
    draw_maps(&j->mapper, &j->axes, &j->pursuit.found, out);
    const double unexplained = j->pursuit.fitted.residual / j->observed.n_values;
    out->figures[FIGURE_RESIDUAL] = 10 * log10(fmax(unexplained, 1e-12));
    out->figures[FIGURE_FIRST_DOA] = first_bearing_deg(j, out);
    explain(j, out);
    return FADE_OK;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_ESTIMATOR,
    .name = "joint",
    .help = "Delay, direction and Doppler of each wavefront, searched jointly",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .figure_names = (const char *const[]){"residual_db", "first_doa_deg", NULL},
    .parts = FADE_HAS_CHANNEL | FADE_HAS_PATHS | FADE_HAS_LINK_POWER | FADE_HAS_ANGLE_SPECTRUM |
             FADE_HAS_DELAY_ANGLE | FADE_HAS_DELAY_DOPPLER,
    .traits = FADE_READS_ONLY_PILOTS,
    .create = create,
    .destroy = destroy,
    .reset = reset,
    .estimate = estimate,
};
