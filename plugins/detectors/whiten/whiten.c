/* MAP noise whitening, then maximum ratio combining, after EP 2959610. See docs/methods/whiten.md,
 * and tile.h for the steps. */
#include "one_layer.h"
#include "receiver.h"

#include <fadescope/plugin.h>

#include <math.h>
#include <stdio.h>

enum { PROFILE_DECAYING, PROFILE_FLAT };
enum { RANK_REDUCED, RANK_SEPARABLE, RANK_FULL };
enum {
    MIN_TILE_PILOTS = 4, /* two antennas' gains, and as many again to measure the noise */
    MAX_UNKNOWNS = 1024, /* antennas times rank; the cost grows with its cube */
    SEARCH_RANK = 64,    /* keeps a search on a hopeless signal from growing slow */
};

/* Smaller eigenvalues are zero in single precision. */
#define FULL_RANK_THRESHOLD 1e-7
/* A threshold that follows the noise stops here, at an SNR of 35 dB. */
#define LOWEST_FOLLOWING_THRESHOLD 1e-5

/* A SINR is reported from 4 dB above what the fit finds in noise alone, and from 3 dB. Empirical.
 */
#define FLOOR_MARGIN 2.5
#define MIN_SINR_DB 3

typedef struct {
    fade_interval delay_window_s, doppler_window_hz;
    double noise_power, rank_threshold;
    int32_t profile, rank;
    int64_t rounds, max_rank, tile_subcarriers, tile_symbols;
} config;

typedef struct {
    fade_arena arena;
    receiver receiver;
} state;

static const char *const profiles[] = {"decaying", "flat", NULL};
static const char *const ranks[] = {"reduced", "separable", "full", NULL};

static const fade_param params[] = {
    {.name = "delay_window_s",
     .type = FADE_PARAM_INTERVAL,
     .flags = FADE_PARAM_OPTIONAL,
     .unit = "s",
     .min = -1,
     .max = 1,
     .offset = offsetof(config, delay_window_s),
     .help = "First and last delay of the channel; found from the signal if absent"},
    {.name = "doppler_window_hz",
     .type = FADE_PARAM_INTERVAL,
     .flags = FADE_PARAM_OPTIONAL,
     .unit = "Hz",
     .min = -1e6,
     .max = 1e6,
     .offset = offsetof(config, doppler_window_hz),
     .help = "Lowest and highest Doppler shift; found from the signal if absent"},
    {.name = "noise_power",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_OPTIONAL,
     .min = 0,
     .max = 1e30,
     .offset = offsetof(config, noise_power),
     .help = "Noise of one grid element, without interference; found from the signal if absent"},
    {.name = "profile",
     .type = FADE_PARAM_CHOICE,
     .choices = profiles,
     .offset = offsetof(config, profile),
     .help = "How power is spread over the delay window"},
    {.name = "rounds",
     .type = FADE_PARAM_INT,
     .default_value.integer = 2,
     .min = 0,
     .max = 16,
     .offset = offsetof(config, rounds),
     .help = "Further passes that use decided symbols as pilots"},
    {.name = "rank",
     .type = FADE_PARAM_CHOICE,
     .choices = ranks,
     .offset = offsetof(config, rank),
     .help = "Keep the strongest basis vectors, a time by frequency rectangle of them, or all"},
    {.name = "rank_threshold",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_OPTIONAL,
     .min = FULL_RANK_THRESHOLD,
     .max = 1,
     .offset = offsetof(config, rank_threshold),
     .help = "Weakest eigenvalue to keep, over the largest; follows the noise if absent"},
    {.name = "max_rank",
     .type = FADE_PARAM_INT,
     .flags = FADE_PARAM_OPTIONAL,
     .min = 1,
     .max = MAX_UNKNOWNS,
     .offset = offsetof(config, max_rank),
     .help = "Most basis vectors for one antenna; if absent, 64 while a window is searched for"},
    {.name = "tile_subcarriers",
     .type = FADE_PARAM_INT,
     .default_value.integer = 72,
     .min = 2,
     .max = 512,
     .offset = offsetof(config, tile_subcarriers),
     .help = "A wider band is cut into tiles of this width, which overlap by half"},
    {.name = "tile_symbols",
     .type = FADE_PARAM_INT,
     .default_value.integer = 64,
     .min = 2,
     .max = 512,
     .offset = offsetof(config, tile_symbols),
     .help = "The same, for a longer frame"},
};

enum {
    FIGURE_NOISE,
    FIGURE_DELAY_LOW,
    FIGURE_DELAY_HIGH,
    FIGURE_DOPPLER_LOW,
    FIGURE_DOPPLER_HIGH,
    FIGURE_RANK
};
static const char *const figure_names[] = {"noise_power_lin",
                                           "delay_window_low_s",
                                           "delay_window_high_s",
                                           "doppler_window_low_hz",
                                           "doppler_window_high_hz",
                                           "rank",
                                           NULL};

static fade_status check(const config *c, const fade_layout *layout, fade_error *err)
{
    if (one_layer_check(layout, err) != FADE_OK) {
        return FADE_ERR_UNSUPPORTED;
    }
    if (layout->n_rx < 2 || layout->n_rx > TILE_MAX_RX) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "it needs 2 to %d receive antennas, and the input has %u; use %s",
                              TILE_MAX_RX, layout->n_rx, layout->n_rx < 2 ? "mrc" : "irc");
    }
    if (layout->flags & (FADE_LAYOUT_UNEVEN | FADE_LAYOUT_INCOHERENT)) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "it needs coherent symbols at the same times in every frame");
    }
    if (c->max_rank * layout->n_rx > MAX_UNKNOWNS) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "max_rank is %d; with %u antennas it can be %u at most",
                              (int)c->max_rank, layout->n_rx, MAX_UNKNOWNS / layout->n_rx);
    }
    return FADE_OK;
}

static size_t pilots_in_tile(const receiver *r, const axis_span *time, const axis_span *freq)
{
    size_t count = 0;
    for (size_t symbol = time->first; symbol < time->first + r->time.size; symbol++) {
        const uint8_t *row = r->layout->elements + symbol * r->freq.n_points + freq->first;
        for (size_t k = 0; k < r->freq.size; k++) {
            count += row[k] == FADE_ELEMENT_PILOT;
        }
    }
    return count;
}

static fade_status count_pilots(const receiver *r, size_t *most, fade_error *err)
{
    const uint32_t n_tiles = r->time.n_spans * r->freq.n_spans;
    for (uint32_t i = 0; i < n_tiles; i++) {
        const axis_span *time = &r->time.spans[i / r->freq.n_spans];
        const axis_span *freq = &r->freq.spans[i % r->freq.n_spans];
        const size_t count = pilots_in_tile(r, time, freq);
        if (count < MIN_TILE_PILOTS) {
            return fade_error_set(
                err, FADE_ERR_UNSUPPORTED,
                "the tile from symbol %u and subcarrier %u holds %zu pilots, and whiten needs %d%s",
                time->first, freq->first, count, MIN_TILE_PILOTS,
                n_tiles > 1 ? "; raise tile_symbols or tile_subcarriers" : "");
        }
        *most = count > *most ? count : *most;
    }
    return FADE_OK;
}

static axis make_axis(const double *points, uint32_t n, int64_t tile_size, axis_profile profile)
{
    return (axis){.points = points,
                  .n_points = n,
                  .size = n < tile_size ? n : (uint32_t)tile_size,
                  .profile = profile};
}

static fade_status limit_rank(tile *t, const config *c, uint32_t n_rx, fade_error *err)
{
    const uint32_t most = MAX_UNKNOWNS / n_rx;
    const bool searching = t->time->n_widths > 1 || t->freq->n_widths > 1;
    t->channel_rule.max_rank = UINT32_MAX;
    const uint32_t needed = tile_widest_rank(t, &t->channel_rule);
    if (c->max_rank == FADE_ABSENT && !searching && needed > most) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "these windows need rank %u, and %u antennas allow %u; narrow the "
                              "windows or the tiles, or set max_rank",
                              needed, n_rx, most);
    }
    t->channel_rule.max_rank = c->max_rank != FADE_ABSENT          ? (uint32_t)c->max_rank
                               : searching && c->rank != RANK_FULL ? SEARCH_RANK
                                                                   : most;
    /* Doubling both windows at most quadruples the rank. */
    t->product_rule = t->channel_rule;
    t->product_rule.max_rank *= 4;
    return FADE_OK;
}

static fade_status plan(state *s, const config *c, fade_error *err)
{
    receiver *r = &s->receiver;
    const fade_layout *layout = r->layout;
    r->time = make_axis(layout->times_s, layout->n_symbols, c->tile_symbols, AXIS_FLAT);
    r->freq = make_axis(layout->freqs_hz, layout->n_subcarriers, c->tile_subcarriers,
                        c->profile == PROFILE_FLAT ? AXIS_FLAT : AXIS_DECAYING);
    r->search = (search){.delay_window_s = c->delay_window_s,
                         .doppler_window_hz = c->doppler_window_hz,
                         .noise_power_lin = c->noise_power,
                         .layout = layout,
                         .time = &r->time,
                         .freq = &r->freq};
    search_init(&r->search, &s->arena);
    const bool following = c->rank != RANK_FULL && isnan(c->rank_threshold);
    const double threshold = c->rank == RANK_FULL ? FULL_RANK_THRESHOLD
                             : following          ? LOWEST_FOLLOWING_THRESHOLD
                                                  : c->rank_threshold;
    r->tile = (tile){.time = &r->time,
                     .freq = &r->freq,
                     .channel_rule = {.separable = c->rank != RANK_REDUCED, .threshold = threshold},
                     .threshold_follows_noise = following};
    size_t max_pilots = 0;
    fade_status status = axis_plan(&r->time, threshold, &s->arena, err);
    status = status != FADE_OK ? status : axis_plan(&r->freq, threshold, &s->arena, err);
    status = status != FADE_OK ? status : count_pilots(r, &max_pilots, err);
    status = status != FADE_OK ? status : limit_rank(&r->tile, c, layout->n_rx, err);
    if (status != FADE_OK) {
        return status;
    }
    tile_init(&r->tile, layout->n_rx, max_pilots, &s->arena);
    receiver_init(r, &s->arena);
    return s->arena.failed ? fade_error_set(err, FADE_ERR_NOMEM, "no memory for whiten") : FADE_OK;
}

static void destroy(void *opaque)
{
    state *s = opaque;
    if (s) {
        soft_output_destroy(s->receiver.output);
        fade_arena_free(&s->arena);
    }
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    const config *c = settings;
    fade_arena arena = {0};
    state *s = fade_arena_alloc(&arena, 1, sizeof *s);
    if (!s) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for whiten");
        return NULL;
    }
    s->arena = arena;
    s->receiver = (receiver){.layout = context->layout,
                             .rounds = (uint32_t)c->rounds,
                             .output = soft_output_create(context->layout, err)};
    if (!s->receiver.output || check(c, context->layout, err) != FADE_OK ||
        plan(s, c, err) != FADE_OK) {
        destroy(s);
        return NULL;
    }
    return s;
}

static void reset(void *opaque)
{
    state *s = opaque;
    search_reset(&s->receiver.search);
}

/* A fit finds some signal in noise alone, so a SINR counts only well above that. */
static void give_sinr(const receiver_report *report, fade_detection *out)
{
    const double floor_db = 10 * log10(FLOOR_MARGIN * report->dof_share);
    const double before_db = sinr_db(report->signal_lin, report->disturbance_lin);
    const bool found =
        report->sinr_db > fmax(floor_db + 10 * log10(report->fewest_rx), MIN_SINR_DB);
    out->sinr_after_db = found ? report->sinr_db : NAN;
    out->sinr_before_db = found && before_db > floor_db ? before_db : NAN;
    if (isnan(out->sinr_before_db)) {
        snprintf(out->note, sizeof out->note, "the signal is too weak to measure its SINR%s",
                 found ? " at one antenna" : "");
    }
}

static void give_figures(const receiver *r, const receiver_report *report, fade_detection *out)
{
    fade_interval delay_s, doppler_hz;
    search_windows(&r->search, &delay_s, &doppler_hz);
    /* From the pilots alone it is good enough to work with, but not to report. */
    const bool noise_known = report->from_decisions && report->fewest_rx > 1;
    out->figures[FIGURE_NOISE] = noise_known ? r->search.tracked_noise_lin : NAN;
    out->figures[FIGURE_DELAY_LOW] = delay_s.low;
    out->figures[FIGURE_DELAY_HIGH] = delay_s.high;
    out->figures[FIGURE_DOPPLER_LOW] = doppler_hz.low;
    out->figures[FIGURE_DOPPLER_HIGH] = doppler_hz.high;
    out->figures[FIGURE_RANK] = report->rank;
    if (report->fewest_rx < r->layout->n_rx) {
        snprintf(out->note, sizeof out->note, "only %u of %u antennas carry a signal%s",
                 report->fewest_rx, r->layout->n_rx,
                 report->fewest_rx < 2 ? ", too few to reject interference" : "");
    }
}

static fade_status detect(void *opaque, const fade_frame *frame, const fade_estimate *channel,
                          fade_detection *out, fade_error *err)
{
    (void)channel;
    (void)err;
    receiver *r = &((state *)opaque)->receiver;
    const receiver_report report = receiver_run(r, frame);
    const soft_output *o = r->output;
    if (report.n_tiles > 0) {
        soft_detection(o->modulation, o->symbols, o->variances, o->map.count, out);
        give_sinr(&report, out);
        give_figures(r, &report, out);
    } else {
        soft_nothing(r->layout, out);
        snprintf(out->note, sizeof out->note, "the frame holds no signal");
    }
    return FADE_OK;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_DETECTOR,
    .name = "whiten",
    .help = "Rejects a co-channel interferer by MAP noise whitening; makes its own estimate",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .figure_names = figure_names,
    .create = create,
    .destroy = destroy,
    .reset = reset,
    .detect = detect,
};
