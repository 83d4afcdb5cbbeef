/* A rake receiver for direct-sequence spread spectrum. A finger correlates each code period with
 * the code at one path's delay. The fingers' gains are fitted to the pilot periods all at once, so
 * that paths within a chip of each other are not counted twice. See docs/methods/whiten.md. */
#include "soft_output.h"

#include <fadescope/dsp.h>
#include <fadescope/plugin.h>

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

/* Bounds the fit's matrices, which live in the state. */
enum { MAX_FINGERS = 32 };

/* Relative to the signal, what single precision leaves as a floor. */
#define ROUNDING_LIN 1e-6

typedef struct {
    int64_t fingers;
} config;

typedef struct {
    double delay_s, doppler_hz, power_lin;
} finger;

typedef struct {
    fade_arena arena;
    const fade_layout *layout;
    size_t max_fingers, n_fingers;
    finger fingers[MAX_FINGERS];
    uint8_t *kinds;                              /* [symbol] of fade_element */
    fade_cf *signatures;                         /* [finger][subcarrier]: the delayed code */
    fade_cf *outputs;                            /* [rx][symbol][finger] */
    fade_cf overlaps[MAX_FINGERS * MAX_FINGERS]; /* of the signatures; matrices are column-major */

    /* The least-squares problem of the pilot periods. */
    double complex normal[MAX_FINGERS * MAX_FINGERS], factor[MAX_FINGERS * MAX_FINGERS];
    double complex *targets, *gains; /* [rx][finger], at time 0 */
    double pilot_energy, received_energy;
    size_t n_pilot_periods;

    fade_cf *symbols; /* [data] */
    float *variances;
} state;

static const fade_param params[] = {
    {.name = "fingers",
     .type = FADE_PARAM_INT,
     .default_value.integer = 8,
     .min = 1,
     .max = MAX_FINGERS,
     .offset = offsetof(config, fingers),
     .help = "How many of the estimator's strongest paths to combine"},
};

static const char *const figure_names[] = {"fingers", NULL};

/* The symbol that a pilot period carries, and the share of its energy that is not the code's. */
static fade_cf pilot_symbol(const fade_layout *layout, const fade_cf *pilots, size_t symbol,
                            double *misfit)
{
    const size_t width = layout->n_subcarriers;
    double complex dot = 0;
    double code_energy = 0, energy = 0;
    for (size_t k = 0, i = symbol * width; k < width; k++, i++) {
        if (layout->elements[i] == FADE_ELEMENT_PILOT) {
            dot += pilots[i] * conjf(layout->code_spectrum[k]);
            code_energy += fade_power(layout->code_spectrum[k]);
            energy += fade_power(pilots[i]);
        }
    }
    *misfit = 1 - pow(cabs(dot), 2) / (code_energy * energy);
    return (fade_cf)(dot / code_energy);
}

static fade_status sort_periods(state *s, fade_error *err)
{
    const fade_layout *layout = s->layout;
    if (layout->n_data == 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "the signal carries no data; set waveform.data_periods");
    }
    size_t n_data = 0;
    for (size_t symbol = 0; symbol < layout->n_symbols; symbol++) {
        const uint8_t *row = layout->elements + symbol * layout->n_subcarriers;
        double misfit = 0;
        if (memchr(row, FADE_ELEMENT_PILOT, layout->n_subcarriers)) {
            pilot_symbol(layout, layout->pilots, symbol, &misfit);
            s->kinds[symbol] = FADE_ELEMENT_PILOT;
            s->n_pilot_periods++;
        } else if (memchr(row, FADE_ELEMENT_DATA, layout->n_subcarriers)) {
            s->kinds[symbol] = FADE_ELEMENT_DATA;
            n_data++;
        }
        if (!(misfit < 1e-3)) {
            return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                                  "the pilots of period %zu are not a multiple of the code",
                                  symbol);
        }
    }
    if (s->n_pilot_periods == 0 || n_data != layout->n_data) {
        return fade_error_set(
            err, FADE_ERR_UNSUPPORTED,
            "it needs whole periods of pilots and of data, and a frame has %zu and %zu",
            s->n_pilot_periods, n_data);
    }
    return FADE_OK;
}

static void destroy(void *opaque)
{
    state *s = opaque;
    if (s) {
        fade_arena_free(&s->arena);
    }
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    const fade_layout *layout = context->layout;
    if (layout->spreading != FADE_SPREAD_CODE || layout->n_tx != 1) {
        fade_error_set(
            err, FADE_ERR_UNSUPPORTED,
            "it needs one signal spread by a code, as in the waveform dsss; use mrc or mmse");
        return NULL;
    }
    const size_t n_fingers = (size_t)((const config *)settings)->fingers,
                 n_gains = n_fingers * layout->n_rx;
    fade_arena arena = {0};
    state *s = fade_arena_alloc(&arena, 1, sizeof *s);
    if (s) {
        s->layout = layout;
        s->max_fingers = n_fingers;
        s->kinds = fade_arena_alloc(&arena, layout->n_symbols, sizeof *s->kinds);
        s->signatures =
            fade_arena_alloc(&arena, n_fingers * layout->n_subcarriers, sizeof *s->signatures);
        s->outputs = fade_arena_alloc(&arena, n_gains * layout->n_symbols, sizeof *s->outputs);
        s->targets = fade_arena_alloc(&arena, n_gains, sizeof *s->targets);
        s->gains = fade_arena_alloc(&arena, n_gains, sizeof *s->gains);
        s->symbols = fade_arena_alloc(&arena, layout->n_data, sizeof *s->symbols);
        s->variances = fade_arena_alloc(&arena, layout->n_data, sizeof *s->variances);
        s->arena = arena;
    }
    if (!s || arena.failed) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for rake");
    } else if (sort_periods(s, err) == FADE_OK) {
        return s;
    }
    fade_arena_free(&arena);
    return NULL;
}

/* A Doppler shift that is mostly its own error would do more harm than none. */
static double shrunk_doppler_hz(const fade_path *path)
{
    if (!isfinite(path->doppler_hz)) {
        return 0;
    }
    const double ratio = path->doppler_std_hz / path->doppler_hz;
    return path->doppler_hz * (isnan(ratio) ? 1 : fmax(1 - ratio * ratio, 0));
}

static void place_fingers(state *s, const fade_estimate *estimate)
{
    bool taken[FADE_MAX_PATHS] = {false};
    const uint32_t n_paths = estimate && estimate->has & FADE_HAS_PATHS ? estimate->n_paths : 0;
    for (s->n_fingers = 0; s->n_fingers < s->max_fingers; s->n_fingers++) {
        const fade_path *best = NULL;
        for (uint32_t i = 0; i < n_paths; i++) {
            const fade_path *path = &estimate->paths[i];
            if (!taken[i] && isfinite(path->delay_s) &&
                (!best || path->power_lin > best->power_lin)) {
                best = path;
            }
        }
        if (!best) {
            break;
        }
        taken[best - estimate->paths] = true;
        s->fingers[s->n_fingers] =
            (finger){best->delay_s, shrunk_doppler_hz(best), best->power_lin};
    }
}

static void correlate(state *s, const fade_frame *frame)
{
    const fade_layout *layout = s->layout;
    const int n = (int)s->n_fingers, width = (int)layout->n_subcarriers;
    for (size_t i = 0; i < s->n_fingers; i++) {
        for (size_t k = 0; k < layout->n_subcarriers; k++) {
            s->signatures[i * layout->n_subcarriers + k] =
                layout->code_spectrum[k] * fade_turn(-layout->freqs_hz[k] * s->fingers[i].delay_s);
        }
    }
    const fade_cf one = 1, zero = 0;
    cblas_cgemm(CblasColMajor, CblasConjTrans, CblasNoTrans, n,
                (int)(layout->n_rx * layout->n_symbols), width, &one, s->signatures, width,
                frame->received, width, &zero, s->outputs, n);
    cblas_cgemm(CblasColMajor, CblasConjTrans, CblasNoTrans, n, n, width, &one, s->signatures,
                width, s->signatures, width, &zero, s->overlaps, n);
}

static const fade_cf *outputs_of(const state *s, size_t rx, size_t symbol)
{
    return s->outputs + (rx * s->layout->n_symbols + symbol) * s->n_fingers;
}

static void rotate_fingers(const state *s, double time_s, fade_cf scale, fade_cf *rotations)
{
    for (size_t i = 0; i < s->n_fingers; i++) {
        rotations[i] = scale * fade_turn(s->fingers[i].doppler_hz * time_s);
    }
}

static void add_pilot_period(state *s, const fade_frame *frame, size_t symbol)
{
    const fade_layout *layout = s->layout;
    const size_t n = s->n_fingers, width = layout->n_subcarriers;
    double misfit = 0;
    const fade_cf sent = pilot_symbol(layout, frame->pilots, symbol, &misfit);
    fade_cf rotations[MAX_FINGERS];
    rotate_fingers(s, frame->times_s[symbol], sent, rotations);
    for (size_t j = 0; j < n; j++) {
        for (size_t i = 0; i < n; i++) {
            s->normal[j * n + i] += conjf(rotations[i]) * s->overlaps[j * n + i] * rotations[j];
        }
        for (size_t rx = 0; rx < layout->n_rx; rx++) {
            s->targets[rx * n + j] += conjf(rotations[j]) * outputs_of(s, rx, symbol)[j];
        }
    }
    for (size_t rx = 0; rx < layout->n_rx; rx++) {
        s->received_energy +=
            fade_energy(frame->received + (rx * layout->n_symbols + symbol) * width, width);
    }
    s->pilot_energy += fade_power(sent);
}

/* With noise, the MMSE gains for the paths' powers; without, least squares. */
static bool solve_gains(state *s, double noise_power_lin)
{
    const size_t n = s->n_fingers;
    memcpy(s->factor, s->normal, n * n * sizeof *s->factor);
    memcpy(s->gains, s->targets, n * s->layout->n_rx * sizeof *s->gains);
    for (size_t i = 0; i < n; i++) {
        const double power_lin = s->fingers[i].power_lin;
        s->factor[i * (n + 1)] += ROUNDING_LIN * (double)n * creal(s->normal[0]) +
                                  (power_lin > 0 ? noise_power_lin / power_lin : 0);
    }
    return LAPACKE_zposv_work(LAPACK_COL_MAJOR, 'U', (int)n, (int)s->layout->n_rx, s->factor,
                              (int)n, s->gains, (int)n) == 0;
}

/* Returns the noise power, in which paths without a finger count too, or 0 if there is no fit. */
static double fit_gains(state *s, const fade_frame *frame)
{
    const fade_layout *layout = s->layout;
    const size_t n_gains = s->n_fingers * layout->n_rx;
    memset(s->normal, 0, s->n_fingers * s->n_fingers * sizeof *s->normal);
    memset(s->targets, 0, n_gains * sizeof *s->targets);
    s->pilot_energy = s->received_energy = 0;
    for (size_t symbol = 0; symbol < layout->n_symbols; symbol++) {
        if (s->kinds[symbol] == FADE_ELEMENT_PILOT) {
            add_pilot_period(s, frame, symbol);
        }
    }
    if (!solve_gains(s, 0)) {
        return 0;
    }
    double left = s->received_energy;
    for (size_t i = 0; i < n_gains; i++) {
        left -= creal(conj(s->gains[i]) * s->targets[i]);
    }
    const double n_values = (double)(s->n_pilot_periods * layout->n_subcarriers * layout->n_rx);
    const double noise_power_lin =
        fmax(left, ROUNDING_LIN * s->received_energy) / fmax(n_values - (double)n_gains, 1);
    return solve_gains(s, noise_power_lin) ? noise_power_lin : 0;
}

/* Returns the energy that the fingers collect from a symbol of unit power. */
static double combine_period(const state *s, const fade_frame *frame, size_t symbol,
                             fade_cf *result)
{
    const size_t n = s->n_fingers;
    fade_cf rotations[MAX_FINGERS];
    rotate_fingers(s, frame->times_s[symbol], 1, rotations);
    double complex sum = 0, gains[MAX_FINGERS];
    double energy = 0;
    for (size_t rx = 0; rx < s->layout->n_rx; rx++) {
        for (size_t j = 0; j < n; j++) {
            gains[j] = s->gains[rx * n + j] * rotations[j];
            sum += conj(gains[j]) * outputs_of(s, rx, symbol)[j];
            for (size_t i = 0; i <= j; i++) {
                energy +=
                    (i == j ? 1 : 2) * creal(conj(gains[i]) * s->overlaps[j * n + i] * gains[j]);
            }
        }
    }
    *result = energy > 0 ? (fade_cf)(sum / energy) : 0;
    return fmax(energy, 0);
}

static fade_status detect(void *opaque, const fade_frame *frame, const fade_estimate *estimate,
                          fade_detection *out, fade_error *err)
{
    (void)err;
    state *s = opaque;
    const fade_layout *layout = s->layout;
    place_fingers(s, estimate);
    out->figures[0] = (double)s->n_fingers;
    double noise_power_lin = 0;
    if (s->n_fingers > 0) {
        correlate(s, frame);
        noise_power_lin = fit_gains(s, frame);
    }
    if (!(noise_power_lin > 0)) {
        soft_nothing(layout, out);
        snprintf(out->note, sizeof out->note, "%s",
                 s->n_fingers ? "the frame holds no signal"
                              : "the estimator found no path to put a finger on");
        return FADE_OK;
    }
    /* The gains' own error adds the noise of all pilot periods, averaged. */
    const double error_lin = noise_power_lin * (1 + 1 / s->pilot_energy);
    double total = 0;
    for (size_t symbol = 0, i = 0; symbol < layout->n_symbols; symbol++) {
        if (s->kinds[symbol] == FADE_ELEMENT_DATA) {
            const double energy = combine_period(s, frame, symbol, &s->symbols[i]);
            s->variances[i++] = energy > 0 ? (float)(error_lin / energy) : INFINITY;
            total += energy;
        }
    }
    soft_calibrate(layout->modulation, s->symbols, s->variances, layout->n_data);
    soft_detection(layout->modulation, s->symbols, s->variances, layout->n_data, out);
    const double n_values = (double)(layout->n_data * layout->n_subcarriers * layout->n_rx);
    out->sinr_before_db = sinr_db(total / n_values, noise_power_lin);
    return FADE_OK;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_DETECTOR,
    .name = "rake",
    .help = "Despreads dsss, with a finger on each of an estimator's paths",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .figure_names = figure_names,
    .parts = FADE_HAS_PATHS,
    .create = create,
    .destroy = destroy,
    .detect = detect,
};
