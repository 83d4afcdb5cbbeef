/* Main: the figures and the plots that this signal and these antennas can give. */
#include "views.h"

#include <math.h>
#include <string.h>

/* From this height on there is room to space the rows, and to list the transmitters. */
enum { TALL = 36, MOST_LISTED = 6 };

static const struct {
    const char *unit;
    double least_span; /* of the history; negative: a share of the value */
} rows[FIGURES] = {{"s", -0.1}, {"Hz", -0.1}, {"deg", 4}, {"Hz", 10}, {"dB", 3}, {"dB", 3}};

static label detail(const picture *p, const plugin_view *s, figure which)
{
    const channel_figures *c = &s->report.channel;
    label out = {""};
    if (which == FIGURE_DOA && is_between_bursts(s)) {
        snprintf(out.text, sizeof out.text, "heard %.20s",
                 format_age(p->model->now_s - s->bearings.last_s).text);
    } else if (which <= FIGURE_BANDWIDTH && is_unresolved(c)) {
        out = (label){"unresolved"};
    } else if ((which == FIGURE_SPREAD && isfinite(c->rms_interval_s.low)) ||
               (which == FIGURE_DOA && isfinite(c->doa_interval_deg.low))) {
        snprintf(out.text, sizeof out.text, "95%%: %.26s", format_interval(c, which).text);
    } else if (which == FIGURE_BANDWIDTH && c->delay.rms_s > 0) {
        snprintf(out.text, sizeof out.text, "rule of thumb %.12s",
                 format_si(coherence_bandwidth_hz(c->delay.rms_s, 5), "Hz").text);
    } else if (which == FIGURE_DOPPLER && isfinite(c->doppler_spread_hz)) {
        snprintf(out.text, sizeof out.text, "spread %.12s",
                 format_si(c->doppler_spread_hz, "Hz").text);
    } else if (which == FIGURE_POWER && p->model->shown.n_tx == 0 && p->model->n_antennas) {
        const antenna_level *level = &p->model->levels[p->model->link_shown % p->model->n_antennas];
        out = format_plain("whole input %.1f dBFS", 10 * log10(level->power));
    } else if (which == FIGURE_POWER && isfinite(c->power_db)) {
        out = isfinite(c->pilot_power_dbfs) ? (label){"of one pilot"}
                                            : (label){"on the source's scale"};
    }
    return out;
}

static void draw_history(const picture *p, rect r, const plugin_view *s, figure which)
{
    const rect line = rect_take_columns(&r, r.width > 50 ? r.width - 24 : r.width);
    const double span = rows[which].least_span;
    axis range;
    sparkline(p->canvas, line, s->history[which], HISTORY, s->n_views,
              span < 0 ? fmax(-span * figure_value(&s->report.channel, which), 1e-12) : span,
              stage_ink(p, s, INK_TRACE), &range);
    if (isfinite(range.low)) {
        canvas_text(p->canvas, r.x, r.y, r.width, INK_DIM, " %s to %s",
                    format_si(range.low, rows[which].unit).text,
                    format_si(range.high, rows[which].unit).text);
    }
}

static void draw_figure(const picture *p, rect r, figure which)
{
    canvas *c = p->canvas;
    const plugin_view *s = pick_for(p, which);
    const int32_t name_width = r.width >= 100 ? 12 : 7;
    canvas_text(c, rect_take_columns(&r, 12).x, r.y, 12, INK_TITLE, "%s", figure_name(which));
    if (!s) {
        canvas_text(c, r.x, r.y, r.width, INK_DIM, "%14s  %s", "N/A",
                    which == FIGURE_DOA ? why_no_bearing(p) : "no running estimator gives it");
        return;
    }
    const bool held = which == FIGURE_DOA && is_between_bursts(s);
    const label value = held ? format_plain("%.1f deg", s->bearings.last_deg)
                             : format_figure(&s->report.channel, which);
    canvas_text(c, rect_take_columns(&r, 16).x, r.y, 15,
                held ? INK_DIM : stage_ink(p, s, INK_VALUE), "%14s", value.text);
    if (p->model->has_truth) {
        const bool known = isfinite(figure_value(&p->model->truth, which));
        canvas_text(c, rect_take_columns(&r, 15).x, r.y, 15, INK_TRUTH, "%s%s",
                    known ? "true " : "", known ? format_figure(&p->model->truth, which).text : "");
    }
    const bool stale = view_model_is_stale(p->model, s);
    canvas_text(c, rect_take_columns(&r, 24).x, r.y, 23,
                stale  ? INK_BAD
                : held ? INK_WARN
                       : INK_PLAIN,
                "%s", stale ? "STALE" : detail(p, s, which).text);
    canvas_text(c, rect_take_columns(&r, name_width).x, r.y, name_width - 1, INK_DIM, "%s",
                s->name);
    draw_history(p, r, s, which);
}

static bool is_possible(const stream_view *v, figure which)
{
    /* Packets with phases of their own have no Doppler. */
    return which == FIGURE_DOA       ? v->n_rx > 1
           : which == FIGURE_DOPPLER ? v->n_tx && first_to_give(v, which)
                                     : which >= FIGURE_SNR || v->n_tx > 0;
}

/* Those of each plugin whose figures are on show. */
static void draw_flags(const picture *p, rect r)
{
    const stream_view *v = &p->model->shown;
    canvas_text(p->canvas, rect_take_columns(&r, 13).x, r.y, 12, INK_TITLE, "Flags");
    int32_t x = 0;
    for (const plugin_view *s = v->plugins; s < v->plugins + v->n_plugins; s++) {
        bool is_shown = false;
        for (figure f = 0; f < FIGURES; f++) {
            is_shown = is_shown || pick_for(p, f) == s;
        }
        if (!is_shown || !s->report.flags) {
            continue;
        }
        x += canvas_text(p->canvas, r.x + x, r.y, r.width - x, INK_DIM, "%s%s:", x ? "  " : "",
                         s->name);
        for (uint32_t bit = 0; flag_name(bit); bit++) {
            if (s->report.flags >> bit & 1) {
                x += canvas_text(p->canvas, r.x + x, r.y, r.width - x, INK_WARN, " %s",
                                 flag_name(bit));
            }
        }
    }
    canvas_text(p->canvas, r.x, r.y, x ? 0 : 13, INK_DIM, "%13s", "none");
}

static bool has_channel(const plugin_view *s)
{
    return s->n_responses > 0;
}

void draw_overview(const picture *p, rect r)
{
    const view_model *b = p->model;
    const stream_view *v = &b->shown;
    const bool is_tall = r.height >= TALL, lists = is_tall && b->n_transmitters > 1;
    const int32_t spacing = is_tall && !lists ? 2 : 1;
    rect_take_rows(&r, spacing - 1);
    for (figure f = 0; f < FIGURES; f++) {
        if (is_possible(v, f)) {
            draw_figure(p, rect_take_rows(&r, spacing), f);
        }
    }
    draw_flags(p, rect_take_rows(&r, spacing));
    if (lists) {
        draw_transmitters(p, rect_take_rows(&r, 3 + (int32_t)fmin(b->n_transmitters, MOST_LISTED)));
    }
    void (*const left)(const picture *, rect) = v->n_tx ? draw_profile : draw_spectrum;
    void (*const right)(const picture *, rect) = pick_bearings(p)             ? draw_angles
                                                 : v->n_tx == 0               ? NULL
                                                 : pick_stage(p, has_channel) ? draw_channel
                                                 : view_model_has_samples(b)  ? draw_spectrum
                                                                              : NULL;
    left(p, rect_take_columns(&r, right ? r.width / 2 : r.width));
    if (right) {
        right(p, r);
    }
}
