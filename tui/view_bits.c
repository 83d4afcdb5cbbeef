#include "views.h"

#include <math.h>

static bool has_points(const plugin_view *s)
{
    return s->is_detector && s->n_points > 0;
}

static void draw_constellation(const picture *p, rect r)
{
    const plugin_view *s = pick_stage(p, has_points);
    if (!s) {
        draw_empty(
            p, r, "Constellation",
            "No running detector gives symbols. Add one under `detectors` in the configuration.");
        return;
    }
    char title[128];
    const plot graph = plot_open(p->canvas, r, titled(p, "Constellation", s, title),
                                 (axis){-1.5, 1.5, "I"}, (axis){-1.5, 1.5, "Q"});
    const uint32_t step = graph.area.height < 24 ? 2 : 1;
    for (uint32_t i = 0; i < s->n_points; i += step) {
        plot_dot(&graph, crealf(s->constellation[i]), cimagf(s->constellation[i]),
                 stage_ink(p, s, INK_TRACE));
    }
}

static void draw_line(const picture *p, rect *in, ink colour, const char *text)
{
    const rect row = rect_take_rows(in, 1);
    canvas_text(p->canvas, row.x + 1, row.y, row.height ? row.width - 1 : 0, colour, "%s", text);
}

static void draw_detector(const picture *p, rect *in, const plugin_view *s)
{
    const detector_figures *d = &s->report.detector;
    char text[256];
    snprintf(text, sizeof text, "%.63s%s", s->name,
             view_model_is_stale(p->model, s) ? "  STALE" : "");
    draw_line(p, in, INK_TITLE, text);
    snprintf(text, sizeof text, " BER %-8s raw %-8s BLER %s", format_rate(d->ber).text,
             format_rate(d->raw_ber).text, format_rate(d->bler).text);
    draw_line(p, in, stage_ink(p, s, INK_VALUE), text);
    const int used =
        snprintf(text, sizeof text, " EVM %-7s", format_plain("%.1f%%", d->evm_percent).text);
    if (isfinite(d->sinr_after_db)) {
        snprintf(text + used, sizeof text - (size_t)used, "  SINR %s to %.1f dB",
                 format_plain("%.1f", d->sinr_before_db).text, d->sinr_after_db);
    }
    draw_line(p, in, stage_ink(p, s, INK_VALUE), text);
    if (s->report.note[0]) {
        draw_line(p, in, INK_WARN, s->report.note);
    }
}

void draw_bits(const picture *p, rect r)
{
    const view_model *b = p->model;
    draw_constellation(p, rect_take_columns(&r, (int32_t)fmin(2 * r.height + 1, r.width - 44)));
    rect in = canvas_box(p->canvas, r, "Error rates");
    bool has_bler = false;
    for (const plugin_view *s = b->shown.plugins; s < b->shown.plugins + b->shown.n_plugins; s++) {
        if (s->is_detector && s->updated_s > 0) {
            draw_detector(p, &in, s);
            has_bler = has_bler || isfinite(s->report.detector.bler);
        }
    }
    for (const plugin_view *s = b->shown.plugins;
         b->shown.shape.scorer && s < b->shown.plugins + b->shown.n_plugins; s++) {
        const channel_figures *c = &s->report.channel;
        if (!s->is_detector && s->updated_s > 0 && isfinite(c->scores[0])) {
            char text[256];
            b->shown.shape.scorer->format(s->name, c->scores, text, sizeof text);
            draw_line(p, &in, stage_ink(p, s, INK_PLAIN), text);
        }
    }
    rect_take_rows(&in, 1);
    canvas_wrap(
        p->canvas, (rect){in.x + 1, in.y, in.width - 2, in.height}, INK_DIM,
        has_bler
            ? ""
            : "BER needs a detector and the test pattern (waveform.payload), and BLER a code.");
}
