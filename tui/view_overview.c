#include "views.h"

#include <math.h>
#include <string.h>

static bool has_spread(const plugin_view *s)
{
    return !s->is_detector && isfinite(s->report.channel.delay.rms_s);
}

static bool has_doa(const plugin_view *s)
{
    return !s->is_detector && isfinite(s->report.channel.doa_deg);
}

static bool has_doppler(const plugin_view *s)
{
    return !s->is_detector && (isfinite(s->report.channel.doppler_hz) ||
                               isfinite(s->report.channel.doppler_spread_hz));
}

static bool has_snr(const plugin_view *s)
{
    return !s->is_detector && isfinite(s->report.channel.snr_db);
}

static const struct {
    const char *name, *unit;
    bool (*test)(const plugin_view *s);
    double least_span; /* of the history; negative: a share of the value */
} rows[FIGURES] = {{"Delay spread", "s", has_spread, -0.1},
                   {"Coherence BW", "Hz", has_spread, -0.1},
                   {"Direction", "deg", has_doa, 4},
                   {"Doppler", "Hz", has_doppler, 10},
                   {"SNR", "dB", has_snr, 3}};

static label detail(const channel_figures *c, figure which)
{
    label out = {""};
    if (which == FIGURE_SPREAD && c->delay.rms_s > 0) {
        snprintf(out.text, sizeof out.text, "span %.12s",
                 format_si(c->delay.max_s - c->delay.min_s, "s").text);
    } else if (which == FIGURE_BANDWIDTH && c->delay.rms_s > 0) {
        snprintf(out.text, sizeof out.text, "90%%: %.12s",
                 format_si(coherence_bandwidth_hz(c->delay.rms_s, 50), "Hz").text);
    } else if (which == FIGURE_DOA && isfinite(c->doa_mirror_deg)) {
        out = format_plain("or %.1f behind", c->doa_mirror_deg);
    } else if (which == FIGURE_DOA && isfinite(c->doa_std_deg)) {
        out = format_plain("+-%.2f deg", c->doa_std_deg);
    } else if (which == FIGURE_DOPPLER && isfinite(c->doppler_spread_hz)) {
        snprintf(out.text, sizeof out.text, "spread %.12s",
                 format_si(c->doppler_spread_hz, "Hz").text);
    }
    return out;
}

static const char *why_none(const picture *p, figure which)
{
    if (which == FIGURE_DOA) {
        return why_no_bearing(p);
    }
    return p->model->n_tx == 0 && which != FIGURE_SNR ? "this needs a signal with pilots"
                                                      : "no running estimator gives it";
}

static void draw_figure(const picture *p, rect r, figure which)
{
    canvas *c = p->canvas;
    const plugin_view *s = pick_stage(p, rows[which].test);
    canvas_text(c, rect_take_columns(&r, 13).x, r.y, 13, INK_TITLE, "%s", rows[which].name);
    if (!s) {
        canvas_text(c, r.x, r.y, r.width, INK_DIM, "%10s  %s", "N/A", why_none(p, which));
        return;
    }
    const channel_figures *figures = &s->report.channel;
    canvas_text(c, rect_take_columns(&r, 12).x, r.y, 11, stage_ink(p, s, INK_VALUE), "%10s",
                format_figure(figures, which).text);
    if (p->model->has_truth) {
        const bool known = isfinite(view_model_figure(&p->model->truth, which));
        canvas_text(c, rect_take_columns(&r, 15).x, r.y, 15, INK_TRUTH, "%s%s",
                    known ? "true " : "", known ? format_figure(&p->model->truth, which).text : "");
    }
    const bool stale = view_model_is_stale(p->model, s);
    canvas_text(c, rect_take_columns(&r, 16).x, r.y, 15, stale ? INK_BAD : INK_PLAIN, "%s",
                stale ? "STALE" : detail(figures, which).text);
    canvas_text(c, rect_take_columns(&r, 8).x, r.y, 7, INK_DIM, "%s", s->name);
    const rect line = rect_take_columns(&r, r.width > 50 ? r.width - 24 : r.width);
    const double span = rows[which].least_span;
    axis range;
    sparkline(c, line, s->history[which], HISTORY, s->n_views,
              span < 0 ? fmax(-span * view_model_figure(figures, which), 1e-12) : span,
              stage_ink(p, s, INK_TRACE), &range);
    if (isfinite(range.low)) {
        canvas_text(c, r.x, r.y, r.width, INK_DIM, " %s to %s",
                    format_si(range.low, rows[which].unit).text,
                    format_si(range.high, rows[which].unit).text);
    }
}

static bool has_profile(const plugin_view *s)
{
    return has_spread(s) && s->profile.count > 1;
}

/* In round steps, so that the scale holds still while the paths move. */
static axis delay_range(const plugin_view *s)
{
    const profile_plot *profile = &s->profile;
    const delay_stats *d = &s->report.channel.delay;
    const double whole_s = profile->step_s * (profile->count - 1),
                 wanted_s = 1.15 * fmax(d->max_s, -4 * d->min_s);
    const double high_s = pow(2, ceil(log2(fmax(wanted_s, 16 * profile->step_s) / 1e-6))) * 1e-6;
    return (axis){fmax(profile->first_s, -high_s / 4), fmin(high_s, profile->first_s + whole_s),
                  "s"};
}

static void draw_profile(const picture *p, rect r)
{
    const view_model *b = p->model;
    const plugin_view *s = pick_stage(p, has_profile);
    if (!s) {
        draw_empty(p, r, "Delay profile",
                   b->n_tx ? "No running estimator has found a path with a delay."
                           : "N/A: this needs a signal with pilots.");
        return;
    }
    char title[128];
    float db[PROFILE_POINTS];
    const profile_plot *profile = &s->profile;
    const plot graph = plot_open(p->canvas, r, titled(p, "Delay profile", s, title), delay_range(s),
                                 (axis){-5 * ceil(b->threshold_db / 5 + 1), 0, "dB"});
    to_relative_db(profile->power, db, profile->count);
    for (uint32_t i = 0; profile->is_paths && i < profile->count; i++) {
        const double delay_s = profile->first_s + i * profile->step_s;
        if (db[i] > graph.y.low) {
            plot_line(&graph, delay_s, graph.y.low, delay_s, db[i], stage_ink(p, s, INK_TRACE));
        }
    }
    if (!profile->is_paths) {
        plot_trace(&graph, db, profile->count, profile->first_s,
                   profile->first_s + (profile->count - 1) * profile->step_s,
                   stage_ink(p, s, INK_TRACE));
    }
    /* A receiver knows no absolute delay, so the truth is drawn with the same mean. */
    const double shift_s = s->report.channel.delay.mean_s - b->truth.delay.mean_s;
    for (const fade_path *t = b->truth.paths; b->has_truth && t < b->truth.paths + b->truth.n_paths;
         t++) {
        plot_mark(&graph, t->delay_s + shift_s,
                  10 * log10(t->power_lin / b->truth.paths->power_lin), 'x', INK_TRUTH);
    }
    canvas_text(p->canvas, r.x + r.width / 2 - 4, r.y + r.height - 1, b->has_truth ? 9 : 0,
                INK_TRUTH, " x truth ");
}

static void draw_angles(const picture *p, rect r)
{
    const view_model *b = p->model;
    const plugin_view *s = pick_stage(p, has_bearings);
    if (!s) {
        draw_unknown(p, r, "Angle spectrum", why_no_bearing(p));
        return;
    }
    char title[128];
    const axis angles =
        b->array.is_line ? (axis){b->array.broadside_deg - 90, b->array.broadside_deg + 90, "deg"}
                         : (axis){0, 360, "deg"};
    const plot graph = plot_open(p->canvas, r, titled(p, "Angle spectrum", s, title), angles,
                                 (axis){-30, 0, "dB"});
    float db[FADE_ANGLE_BINS];
    to_relative_db(s->angle_spectrum, db, FADE_ANGLE_BINS);
    for (int32_t a = (int32_t)ceil(angles.low);
         (s->has & FADE_HAS_ANGLE_SPECTRUM) && a < angles.high; a++) {
        plot_line(&graph, a, db[(a + 360) % 360], a + 1, db[(a + 361) % 360],
                  stage_ink(p, s, INK_TRACE));
    }
    const channel_figures *sets[2] = {b->has_truth ? &b->truth : NULL, &s->report.channel};
    for (size_t n = 0; n < 2; n++) {
        for (uint32_t i = 0; sets[n] && i < sets[n]->n_paths; i++) {
            const fade_path *path = &sets[n]->paths[i];
            plot_mark(&graph, path->doa_deg,
                      10 * log10(path->power_lin / sets[n]->paths->power_lin), n ? 'o' : 'x',
                      n ? stage_ink(p, s, INK_VALUE) : INK_TRUTH);
        }
    }
    const int32_t x = r.x + r.width / 2 - 8, y = r.y + r.height - 1;
    canvas_text(p->canvas, x + canvas_text(p->canvas, x, y, 8, INK_VALUE, " o path "), y,
                b->has_truth ? 8 : 0, INK_TRUTH, "x truth ");
}

void draw_overview(const picture *p, rect r)
{
    const int32_t spacing = r.height >= 36 ? 2 : 1;
    rect_take_rows(&r, spacing - 1);
    for (figure f = 0; f < FIGURES; f++) {
        draw_figure(p, rect_take_rows(&r, spacing), f);
    }
    draw_profile(p, rect_take_columns(&r, r.width / 2));
    draw_angles(p, r);
}
