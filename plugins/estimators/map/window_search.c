#include "window_search.h"

#include <math.h>

enum {
    LARGE_VALUES = 2048, /* a frame with this many also tells enough to be searched rarely */
    FIRST_FRAMES = 6,    /* are all searched */
    LARGE_PERIOD = 32,   /* two frames in a row of these, which keeps a lag of one frame */
    LARGE_MEMORY = 8,    /* searches; a large frame tells more, and is searched less often */
    SMALL_MEMORY = 32,
};

/* Past this many resolution bins the edges alone set a window. */
#define MOMENT_RES_BINS 12

/* Of the Doppler range: past this, a mean may be an alias, and uneven gaps then read as spread. */
#define ALIAS_FREE_SHARE 0.75

bool map_search_init(map_search *s, const fade_layout *layout, const map_observation *seen,
                     window_shape doppler_shape, fade_arena *arena)
{
    s->doppler_shape = doppler_shape;
    if (!map_geometry_make(&s->geometry, layout, seen) ||
        !map_delay_init(&s->delay, layout, seen, &s->geometry, arena) ||
        !map_doppler_init(&s->doppler, &s->delay, arena)) {
        return false;
    }
    map_responses_init(&s->responses, &s->delay, arena);
    map_responses_init(&s->earlier, &s->delay, arena);
    s->noise_lin = fade_arena_alloc(arena, layout->n_rx, sizeof *s->noise_lin);
    s->large = s->geometry.n_values >= LARGE_VALUES;
    return !arena->failed;
}

void map_search_free(map_search *s)
{
    map_spectrum_free(&s->delay.spectrum);
    map_spectrum_free(&s->doppler.spectrum);
}

static map_window window_of(fade_interval interval)
{
    return (map_window){(interval.low + interval.high) / 2, interval.high - interval.low};
}

void map_search_reset(map_search *s)
{
    map_delay_reset(&s->delay);
    map_doppler_reset(&s->doppler);
    s->n_frames = s->n_searches = 0;
    s->searched = false;
    s->doppler_spread_hz = s->floor_ratio = NAN;
    /* Until a signal shows: the prefix, and a tenth of a cycle over the sets. */
    const map_geometry *geometry = &s->geometry;
    const double latest_s = fmax(0, fmin(s->delay.layout->prefix_s, geometry->delays_s.high));
    map_widening_reset(&s->delay_widening);
    map_widening_reset(&s->doppler_widening);
    s->windows = s->found =
        (map_windows){window_of((fade_interval){0, latest_s}),
                      {0, 0.1 / (geometry->group_gap_s * geometry->most_groups)}};
}

bool map_search_due(const map_search *s)
{
    return !s->large || s->n_frames < FIRST_FRAMES || s->n_frames % LARGE_PERIOD < 2;
}

/* The periodogram's edges see weak outlying paths, and the moments see widths below a resolution
 * bin. The window covers both. `full_width` is a window's width over its RMS width. */
static void choose_window(map_window *window, fade_interval edges, const spectral_moments *moments,
                          double full_width, double resolution, fade_interval range)
{
    fade_interval bulk = range;
    if (moments->found) {
        const double half = fmin(full_width * moments->rms_bound, range.high - range.low) / 2;
        bulk = (fade_interval){moments->mean - half, moments->mean + half};
    } else if (isnan(edges.low)) {
        if (isnan(moments->limit)) {
            return; /* no signal */
        }
        *window =
            (map_window){window_of(range).centre, fmin(moments->limit, range.high - range.low)};
        return;
    }
    if (!isnan(edges.low)) {
        /* A path right at a window's end is estimated poorly, so a wide window gets a resolution
         * bin of margin. Edges within about a resolution bin of each other are mostly their own
         * error. */
        const double margin = fmin(resolution, 0.3 * (edges.high - edges.low) - 0.1 * resolution);
        bulk = (fade_interval){fmin(fmax(bulk.low, edges.low - resolution), edges.high),
                               fmax(fmin(bulk.high, edges.high + resolution), edges.low)};
        bulk = (fade_interval){fmin(bulk.low, edges.low - margin),
                               fmax(bulk.high, edges.high + margin)};
    }
    *window = window_of(bulk);
}

static void widen(map_window *window, map_widening *by, const map_misfit *misfit, double resolution,
                  fade_interval range)
{
    const double width = map_widening_apply(by, misfit, window->width, resolution);
    window->width = fmin(width, range.high - range.low);
}

/* A wrong window inflates the residual, but not the delay spectrum's median. Before any estimate,
 * gaps between pilots leak, and the median is the floor even if it is the higher. */
static void check_noise(map_search *s, bool has_estimate)
{
    double ratio = 1, margin = 1;
    if (!map_spectrum_floor(&s->delay.spectrum, &ratio, &margin)) {
        return;
    }
    s->floor_ratio = ratio * margin;
    const double factor = has_estimate ? fmin(1, ratio * margin) : ratio * margin;
    map_spectrum_rescale(&s->delay.spectrum, factor);
    s->delay.steady.sum /= factor;
    s->delay.varying.sum /= factor;
    for (size_t rx = 0; rx < s->delay.layout->n_rx; rx++) {
        s->noise_lin[rx] *= factor;
    }
}

static void find_delay(map_search *s, double threshold)
{
    map_delay *delay = &s->delay;
    const double resolution = delay->spectrum.resolution;
    const fade_interval tones = map_spectrum_edges(&delay->spectrum, threshold);
    const fade_interval edges = {-tones.high, -tones.low};
    const double guess_s = window_of(isnan(edges.low) ? s->geometry.delays_s : edges).centre;
    if (edges.high - edges.low > MOMENT_RES_BINS * resolution) {
        delay->now = (autocorrelation){.shortest_lag = delay->before.shortest_lag};
    } else {
        map_delay_correlate(delay, s->noise_lin, guess_s);
    }
    const spectral_moments moments = autocorrelation_moments(&delay->now, guess_s);
    choose_window(&s->found.delay_s, edges, &moments, sqrt(12), resolution, s->geometry.delays_s);
}

static void find_doppler(map_search *s, double threshold)
{
    map_doppler *doppler = &s->doppler;
    map_doppler_measure(doppler, &s->responses, s->n_searches > 0 ? &s->earlier : NULL, threshold,
                        s->noise_lin, s->windows.doppler_hz.centre);
    const fade_interval edges =
        map_spectrum_edges(&doppler->spectrum, map_spectrum_mix(&doppler->spectrum));
    const spectral_moments moments = autocorrelation_moments(&doppler->now, 0);
    choose_window(&s->found.doppler_hz, edges, &moments,
                  s->doppler_shape == WINDOW_JAKES ? sqrt(8) : sqrt(12),
                  doppler->spectrum.resolution, s->geometry.dopplers_hz);
    s->doppler_spread_hz =
        fabs(moments.mean) < ALIAS_FREE_SHARE * s->geometry.dopplers_hz.high ? moments.rms : NAN;
}

void map_search_run(map_search *s, double frame_time_s, const fade_cf *channel)
{
    s->searched = true;
    s->responses.frame_time_s = frame_time_s;
    map_delay_measure(&s->delay, channel, s->noise_lin, &s->windows, &s->responses);
    check_noise(s, channel != NULL);
    const double threshold = map_spectrum_mix(&s->delay.spectrum);
    find_delay(s, threshold);
    find_doppler(s, threshold);
    s->windows = s->found;
    widen(&s->windows.delay_s, &s->delay_widening, &s->delay.steady, s->delay.spectrum.resolution,
          s->geometry.delays_s);
    widen(&s->windows.doppler_hz, &s->doppler_widening, &s->delay.varying,
          s->doppler.spectrum.resolution, s->geometry.dopplers_hz);
}

void map_search_end_frame(map_search *s)
{
    if (s->searched) {
        const double keep = 1 - 1.0 / (s->large ? LARGE_MEMORY : SMALL_MEMORY);
        map_delay_commit(&s->delay, keep);
        map_doppler_commit(&s->doppler, keep);
        map_widening_commit(&s->delay_widening, keep);
        map_widening_commit(&s->doppler_widening, keep);
        const map_responses spare = s->earlier;
        s->earlier = s->responses;
        s->responses = spare;
        s->n_searches++;
    }
    s->searched = false;
    s->n_frames++;
}
