/* Bearings of unknown signals from the spatial covariance. See docs/methods/music.md. */
#include "covariance.h"
#include "model_order.h"
#include "spectrum.h"

#include <fadescope/array.h>
#include <fadescope/dsp.h>
#include <fadescope/plugin.h>
#include <math.h>
#include <stdio.h>

typedef struct {
    int32_t method;
    fade_interval band_hz;
    double false_alarm, range_db, array_error_deg;
    bool decorrelate;
} config;

typedef struct {
    fade_arena arena;
    const config *config;
    const fade_layout *layout;
    const char *obstacle;
    covariance covariance;
    subspace space;
    manifold array;
    fitter fit;
    scanner search;
    spectrum spectrum;
    double complex *beams; /* [2][rx] */
    fade_point *positions_m;
} music;

enum { FIGURE_SIGNALS, FIGURE_SNAPSHOTS, FIGURE_MISFIT };

static void destroy(void *state)
{
    music *m = state;
    if (m) {
        fade_arena_free(&m->arena);
    }
}

static fade_status choose_band(music *m, fade_error *err)
{
    const fade_layout *layout = m->layout;
    /* No offset reaches half the carrier, so a band above that is given absolutely. */
    const fade_interval given = m->config->band_hz;
    const double origin_hz = given.low > layout->carrier_hz / 2 ? layout->carrier_hz : 0;
    const fade_interval band = {given.low - origin_hz, given.high - origin_hz};
    size_t first = 0, end = layout->n_subcarriers;
    while (first < end && layout->freqs_hz[first] < band.low) {
        first++;
    }
    while (end > first && layout->freqs_hz[end - 1] > band.high) {
        end--;
    }
    if (first == end) {
        return fade_error_set(
            err, FADE_ERR_RANGE,
            "band_hz [%.10g, %.10g] holds none of the %u subcarriers, which lie from "
            "%.10g to %.10g Hz%s",
            given.low, given.high, layout->n_subcarriers, origin_hz + layout->freqs_hz[0],
            origin_hz + layout->freqs_hz[layout->n_subcarriers - 1],
            origin_hz > 0 ? "" : " about the carrier");
    }
    covariance_init(&m->covariance, layout, first, end - first, &m->arena);
    if (!m->obstacle && m->covariance.n_snapshots < 3) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "a frame has %.2g independent snapshots, and it takes 3 to tell a "
                              "signal from noise; use longer frames or a wider band",
                              m->covariance.n_snapshots);
    }
    return FADE_OK;
}

static fade_status prepare(music *m, fade_error *err)
{
    const size_t n_rx = m->layout->n_rx;
    fade_status status = choose_band(m, err);
    if (status == FADE_OK && !m->obstacle) {
        status = manifold_init(&m->array, m->layout, &m->arena, err);
    }
    if (status != FADE_OK) {
        return status;
    }
    subspace_init(&m->space, n_rx, &m->arena);
    m->beams = fade_arena_alloc(&m->arena, 2 * n_rx, sizeof *m->beams);
    if (!m->obstacle) {
        fit_init(&m->fit, &m->array, &m->space, &m->arena);
        scan_init(&m->search, &m->fit, &m->arena);
        spectrum_init(&m->spectrum, (spectrum_method)m->config->method, &m->array, &m->space,
                      &m->arena);
        m->positions_m = fade_arena_alloc(&m->arena, n_rx, sizeof *m->positions_m);
    }
    return m->arena.failed ? fade_error_set(err, FADE_ERR_NOMEM, "no memory for %zu antennas", n_rx)
                           : FADE_OK;
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    fade_arena arena = {0};
    music *m = fade_arena_alloc(&arena, 1, sizeof *m);
    if (!m) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the estimator");
        return NULL;
    }
    m->arena = arena;
    m->config = settings;
    m->layout = context->layout;
    m->obstacle = fade_array_obstacle(m->layout);
    if (prepare(m, err) != FADE_OK) {
        destroy(m);
        return NULL;
    }
    return m;
}

/* Judged in the two weakest eigenvectors, where there is least signal. */
static double count_snapshots(music *m, const fade_cf *received)
{
    const subspace *s = &m->space;
    const double white = m->covariance.n_snapshots, few = 4 * (double)s->m;
    if (white <= few) {
        return white;
    }
    for (size_t beam = 0; beam < 2; beam++) {
        for (size_t i = 0, next = 0; i < s->n_rx; i++) {
            const bool used = next < s->m && s->used[next] == i;
            m->beams[beam * s->n_rx + i] = used ? s->vectors[(s->m - 1 - beam) * s->m + next++] : 0;
        }
    }
    return fmax(
        white / covariance_unevenness(&m->covariance, received, m->beams, m->beams + s->n_rx), few);
}

/* Why the antennas still in use can give no bearing, or NULL. */
static const char *remaining_obstacle(music *m)
{
    if (m->obstacle || m->space.m == m->space.n_rx) {
        return m->obstacle;
    }
    fade_layout rest = *m->layout;
    rest.n_rx = (uint32_t)m->space.m;
    rest.positions_m = m->positions_m;
    for (size_t i = 0; i < m->space.m; i++) {
        m->positions_m[i] = m->layout->positions_m[m->space.used[i]];
    }
    double broadside_deg = 0;
    const bool flattened =
        !m->array.line && fade_array_is_line(rest.positions_m, rest.n_rx, &broadside_deg);
    return flattened || fade_array_obstacle(&rest) ? "too few antennas give a signal" : NULL;
}

/* Counts the signals and fits waves to them. Returns why there can be no bearing, or NULL. */
static const char *analyse(music *m, const fade_cf *received, size_t without, wave_model *found,
                           fade_estimate *out)
{
    subspace *s = &m->space;
    *found = (wave_model){0};
    subspace_load(s, m->covariance.matrix, without);
    if (s->m < 2) {
        return m->obstacle ? m->obstacle
               : s->m      ? "only one antenna gives a signal"
                           : "the input is silent";
    }
    if (!subspace_decompose(s) ||
        !subspace_count(s, count_snapshots(m, received), m->config->false_alarm,
                        pow(10, -m->config->range_db / 10))) {
        return "the covariance has no eigenvectors";
    }
    out->noise_power_lin = subspace_noise_power(s);
    out->figures[FIGURE_SIGNALS] = (double)s->rank;
    out->figures[FIGURE_SNAPSHOTS] = s->n_snapshots;
    const char *obstacle = remaining_obstacle(m);
    if (!obstacle && s->rank > 0) {
        *found = select_wave_model(&m->search, m->config->array_error_deg * FADE_PI / 180,
                                   m->config->decorrelate);
    }
    return obstacle;
}

/* Capon and Bartlett report their own peaks. Waves under one peak merge, and the distance from the
 * fit joins the uncertainty. */
static void move_to_peaks(music *m, wave_model *found)
{
    const wave_model fitted = *found;
    wave_set *peaks = &found->waves;
    peaks->count = 0;
    for (size_t i = 0; i < fitted.waves.count; i++) {
        const double direction = spectrum_climb(&m->spectrum, fitted.waves.direction[i]);
        const double period = m->array.cyclic ? 2 * m->array.limit : INFINITY;
        const double moved = remainder(direction - fitted.waves.direction[i], period);
        size_t j = 0;
        while (j < peaks->count &&
               fabs(remainder(direction - peaks->direction[j], period)) > 0.01 * m->array.step) {
            j++;
        }
        if (j == peaks->count) {
            peaks->direction[peaks->count++] = direction;
            found->variance[j] = INFINITY;
        }
        found->variance[j] = fmin(found->variance[j], fitted.variance[i] + moved * moved);
    }
    fit_evaluate(&m->fit, peaks);
    if (!isfinite(peaks->cost)) {
        peaks->count = 0;
    }
}

/* Returns the strongest power. */
static double report_paths(const music *m, const wave_model *found, fade_estimate *out)
{
    double strongest = 0;
    for (size_t i = 0; i < found->waves.count; i++) {
        strongest = fmax(strongest, creal(fit_cross_power(&m->fit, i, i)));
    }
    for (size_t i = 0; i < found->waves.count; i++) {
        const double direction = found->waves.direction[i];
        fade_path path = fade_path_unknown();
        path.power_lin = creal(fit_cross_power(&m->fit, i, i));
        path.doa_deg = manifold_bearing_deg(&m->array, direction);
        path.doa_std_deg = manifold_std_deg(&m->array, direction, sqrt(found->variance[i]));
        if (path.power_lin > strongest * pow(10, -m->config->range_db / 10)) {
            out->paths[out->n_paths++] = path;
        }
    }
    return strongest;
}

static void write_note(const subspace *s, const wave_model *found, fade_estimate *out)
{
    if (s->rank == 0) {
        snprintf(out->note, sizeof out->note, "no signal above the noise");
    } else if (found->quality == FITS_NOTHING && s->rank <= MAX_WAVES) {
        snprintf(out->note, sizeof out->note,
                 "%splane waves leave %.2g%% of the signal unexplained: check the calibration and "
                 "the geometry, or there is more multipath than the array resolves",
                 out->n_paths ? "" : "no bearing: ", fmin(100 * found->misfit_lin, 99));
    } else if (s->m < s->n_rx) {
        size_t dead = 0;
        while (dead < s->m && s->used[dead] == dead) {
            dead++;
        }
        snprintf(out->note, sizeof out->note,
                 "channel %zu hears nothing; using %zu of %zu antennas", dead, s->m, s->n_rx);
    } else if (found->rank < s->rank) {
        snprintf(out->note, sizeof out->note, "only %zu of %zu signals could be given a bearing",
                 found->rank, s->rank);
    }
}

static fade_status estimate(void *state, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    music *m = state;
    out->has = FADE_HAS_PATHS;
    if (m->layout->n_rx > 1) {
        covariance_measure(&m->covariance, frame->received);
    }
    wave_model found;
    const char *obstacle = analyse(m, frame->received, SIZE_MAX, &found, out);
    /* Coherent waves can cancel at an antenna too, so one is left out only when nothing fits. */
    if (found.quality == FITS_NOTHING && subspace_dead_channel(&m->space) != SIZE_MAX) {
        obstacle = analyse(m, frame->received, subspace_dead_channel(&m->space), &found, out);
    }
    if (obstacle) {
        snprintf(out->note, sizeof out->note, "no bearing: %s", obstacle);
        return FADE_OK;
    }
    const bool draw = out->wanted & FADE_HAS_ANGLE_SPECTRUM;
    const bool climb = m->config->method != METHOD_MUSIC && found.waves.count > 0;
    if ((draw || climb) &&
        !spectrum_prepare(&m->spectrum, &m->fit, &found.waves, m->config->decorrelate)) {
        return fade_error_set(err, FADE_ERR_NUMERIC, "the covariance has no eigenvectors");
    }
    if (climb) {
        move_to_peaks(m, &found);
    }
    const double strongest = report_paths(m, &found, out);
    if (m->space.rank > 0) {
        out->figures[FIGURE_MISFIT] = 10 * log10(fmax(found.misfit_lin, 1e-12));
        out->n_paths = found.credible ? out->n_paths : 0;
    }
    if (draw) {
        const double floor_lin = m->space.noise[0] / (double)m->space.m;
        spectrum_draw(&m->spectrum, strongest > 0 ? strongest : floor_lin, out->angle_spectrum);
        out->has |= FADE_HAS_ANGLE_SPECTRUM;
    }
    write_note(&m->space, &found, out);
    return FADE_OK;
}

static const char *const methods[] = {"music", "capon", "bartlett", NULL};
static const char *const figure_names[] = {"signals", "snapshots", "misfit_db", NULL};

static const fade_param params[] = {
    {.name = "method",
     .type = FADE_PARAM_CHOICE,
     .choices = methods,
     .default_value.integer = METHOD_MUSIC,
     .offset = offsetof(config, method),
     .help = "The spectrum that gives the bearings; music is the sharpest, bartlett a plain beam"},
    {.name = "band_hz",
     .type = FADE_PARAM_INTERVAL,
     .flags = FADE_PARAM_OPTIONAL,
     .unit = "Hz",
     .offset = offsetof(config, band_hz),
     .help = "Listen only between these frequencies, or offsets from the carrier; by default, to "
             "the whole band"},
    {.name = "false_alarm",
     .type = FADE_PARAM_REAL,
     .default_value.real = 1e-4,
     .min = 1e-12,
     .max = 0.1,
     .offset = offsetof(config, false_alarm),
     .help = "Highest chance in a frame that noise is counted as a signal"},
    {.name = "range_db",
     .type = FADE_PARAM_REAL,
     .unit = "dB",
     .default_value.real = 40,
     .min = 3,
     .max = 55,
     .offset = offsetof(config, range_db),
     .help = "Ignore what is this much weaker than the strongest signal"},
    {.name = "array_error_deg",
     .type = FADE_PARAM_REAL,
     .unit = "deg",
     .default_value.real = 4,
     .min = 0,
     .max = 45,
     .offset = offsetof(config, array_error_deg),
     .help = "RMS error of each antenna after calibration; 1 dB of gain counts as 6.6 degrees"},
    {.name = "decorrelate",
     .type = FADE_PARAM_BOOL,
     .default_value.boolean = true,
     .offset = offsetof(config, decorrelate),
     .help = "Separate the echoes of one signal, where the array has antennas enough"},
};

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_ESTIMATOR,
    .name = "music",
    .help = "Bearings of unknown signals by MUSIC, Capon or Bartlett",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .figure_names = figure_names,
    .parts = FADE_HAS_PATHS | FADE_HAS_ANGLE_SPECTRUM,
    .create = create,
    .destroy = destroy,
    .estimate = estimate,
};
