#include "report.h"

#include <stdio.h>

enum { MIN_DIFFERENCE_VALUES = 32 }; /* fewer pilots in a frame do not measure its noise */

/* A residual this many times the noise measured without a model is not noise. */
#define MISFIT 2.0

double map_noise_ratio(const map_estimator *m)
{
    const map_geometry *geometry = &m->search.geometry;
    if (geometry->short_sets || geometry->n_values < MIN_DIFFERENCE_VALUES) {
        return NAN;
    }
    return m->difference_noise_lin / (m->levels.live_share * m->levels.noise_lin);
}

static void report_window(double *figures, map_window window, bool matters)
{
    figures[0] = matters ? window.centre - window.width / 2 : NAN;
    figures[1] = matters ? window.centre + window.width / 2 : NAN;
}

void map_report_plan(const map_estimator *m, const map_plan *plan, double *figures)
{
    const bool has_signal = m->levels.has_signal;
    report_window(figures + MAP_FIGURE_DELAY_LOW, m->windows.delay_s,
                  is_given(m->config->delay_window_s) || (has_signal && band_hz(m->layout) > 0));
    report_window(figures + MAP_FIGURE_DOPPLER_LOW, m->windows.doppler_hz,
                  is_given(m->config->doppler_window_hz) ||
                      (has_signal && m->layout->n_symbols > 1));
    figures[MAP_FIGURE_RANK] = (double)plan->max_unknowns;
    figures[MAP_FIGURE_TIME_RANK] = (double)plan->max_time_rank;
    figures[MAP_FIGURE_FREQ_RANK] = (double)plan->max_freq_rank;
    figures[MAP_FIGURE_TILES] = (double)plan->n_tiles;
    figures[MAP_FIGURE_LATTICE] = plan->lattice;
}

/* The residual holds whatever lies outside the windows, so two measures that need no window check
 * it. Both can only read high. */
static void report_noise(map_estimator *m, fade_estimate *out)
{
    const map_levels *levels = &m->levels;
    if (!levels->noise_measured) {
        if (m->search.geometry.n_values >= MIN_DIFFERENCE_VALUES) {
            out->noise_power_lin = fade_pilots_noise(m->pilots) / levels->live_share;
        }
        return;
    }
    const double now = map_noise_ratio(m);
    if (m->search.searched && now > 0) {
        m->n_ratios = fmin(m->n_ratios + 1, 16);
        m->difference_over_model += (fmin(now, 2) - m->difference_over_model) / m->n_ratios;
    }
    const double by_differences = m->n_ratios >= 4 ? fmax(now, m->difference_over_model) : NAN;
    const double ratio = fmin(by_differences, m->search.floor_ratio);
    out->noise_power_lin = levels->noise_lin;
    if (ratio * MISFIT < 1 && levels->snr_db < 50) { /* beyond it the residual is rounding */
        out->noise_power_lin *= ratio;
        snprintf(out->note, sizeof out->note,
                 "part of the channel lies outside the windows or the rank in use");
    }
}

void map_report(map_estimator *m, const map_plan *plan, fade_estimate *out)
{
    map_report_plan(m, plan, out->figures);
    if (isnan(m->levels.noise_lin)) {
        snprintf(out->note, sizeof out->note, "the pilots are all zero");
        return;
    }
    report_noise(m, out);
    if (!m->levels.has_signal) {
        const map_windows *w = &m->windows;
        const fade_interval delays_s = is_given(m->config->delay_window_s)
                                           ? m->config->delay_window_s
                                           : m->search.geometry.delays_s;
        snprintf(out->note, sizeof out->note,
                 "no signal above the noise at delays of %.3g to %.3g us, near %.3g Hz of Doppler",
                 delays_s.low * 1e6, delays_s.high * 1e6, w->doppler_hz.centre);
    } else if (!(m->layout->flags & FADE_LAYOUT_INCOHERENT)) {
        out->doppler_spread_hz = m->search.doppler_spread_hz;
    }
}
