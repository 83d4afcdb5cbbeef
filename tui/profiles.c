/* Main's plots of power over delay and over angle. */
#include "views.h"

#include <math.h>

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

void draw_profile(const picture *p, rect r)
{
    const view_model *b = p->model;
    const plugin_view *s = pick_for(p, FIGURE_SPREAD);
    if (!s || s->profile.count < 2 || !isfinite(s->report.channel.delay.rms_s)) {
        draw_empty(p, r, "Delay profile", "No path with a delay has been found.");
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

static void draw_histogram(const picture *p, rect r, const plugin_view *s, axis angles)
{
    char title[128];
    double total = 0, most = 0;
    for (size_t i = 0; i < BEARING_BINS; i++) {
        total += s->bearings.counts[i];
        most = fmax(most, s->bearings.counts[i]);
    }
    const plot graph = plot_open(p->canvas, r, titled(p, "Past bearings", s, title), angles,
                                 (axis){0, 10 * ceil(10 * most / total), "%"});
    for (int32_t a = (int32_t)ceil(angles.low); a <= angles.high; a++) {
        const double count =
            s->bearings.counts[lround((a + 360) * BEARING_BINS / 360.0) % BEARING_BINS];
        if (count > 0) {
            plot_line(&graph, a, 0, a, 100 * count / total, stage_ink(p, s, INK_TRACE));
        }
    }
}

void draw_angles(const picture *p, rect r)
{
    const view_model *b = p->model;
    const plugin_view *s = pick_bearings(p);
    if (!s) {
        draw_unknown(p, r, "Angle spectrum", why_no_bearing(p));
        return;
    }
    char title[128];
    const axis angles = b->shown.array.is_line ? (axis){b->shown.array.broadside_deg - 90,
                                                        b->shown.array.broadside_deg + 90, "deg"}
                                               : (axis){0, 360, "deg"};
    if (is_between_bursts(s)) {
        draw_histogram(p, r, s, angles);
        return;
    }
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
