/* What all views share. */
#include "views.h"

#include <math.h>

const plugin_view *pick_stage(const picture *p, bool (*test)(const plugin_view *s))
{
    const view_model *b = p->model;
    const plugin_view *first = NULL;
    for (uint32_t i = 0; i < b->n_plugins; i++) {
        const plugin_view *s = &b->plugins[i];
        if (s->updated_s > 0 && test(s) && (!first || i == p->choices->stage)) {
            first = s;
        }
    }
    return first;
}

const char *titled(const picture *p, const char *title, const plugin_view *s, char text[128])
{
    snprintf(text, 128, "%s%.50s: %s", view_model_is_stale(p->model, s) ? "STALE " : "", title,
             s->name);
    return text;
}

ink stage_ink(const picture *p, const plugin_view *s, ink fresh)
{
    return view_model_is_stale(p->model, s) ? INK_DIM : fresh;
}

void draw_empty(const picture *p, rect r, const char *title, const char *why)
{
    const rect inside = canvas_box(p->canvas, r, title);
    canvas_wrap(p->canvas,
                (rect){inside.x + 1, inside.y + (inside.height > 4), inside.width - 2,
                       inside.height - (inside.height > 4)},
                INK_DIM, why);
}

void draw_unknown(const picture *p, rect r, const char *title, const char *reason)
{
    char why[256];
    snprintf(why, sizeof why, "N/A: %s.", reason);
    draw_empty(p, r, title, why);
}

bool has_bearings(const plugin_view *s)
{
    return !s->is_detector &&
           ((s->has & FADE_HAS_ANGLE_SPECTRUM) || isfinite(s->report.channel.doa_deg));
}

const char *why_no_bearing(const picture *p)
{
    const view_model *b = p->model;
    if (b->array.obstacle) {
        return b->array.obstacle;
    }
    for (const plugin_view *s = b->plugins; s < b->plugins + b->n_plugins; s++) {
        if (!s->is_detector && s->updated_s > 0 && s->report.note[0]) {
            return s->report.note;
        }
    }
    return "no running estimator gives a bearing";
}

void to_relative_db(const float *power, float *db, size_t count)
{
    float peak = 0;
    for (size_t i = 0; i < count; i++) {
        peak = fmaxf(peak, power[i]);
    }
    for (size_t i = 0; i < count; i++) {
        db[i] = power[i] > 0 ? 10 * log10f(power[i] / peak) : -200;
    }
}

label format_rate(double rate)
{
    return format_plain(rate == 0 ? "%.0f" : "%.1e", rate);
}

label format_figure(const channel_figures *c, figure which)
{
    const double value = view_model_figure(c, which);
    if (which <= FIGURE_BANDWIDTH && c->delay.rms_s == 0) {
        return (label){"unresolved"};
    }
    if (which == FIGURE_DOA || which == FIGURE_SNR) {
        return format_plain(which == FIGURE_DOA ? "%.1f deg" : "%.1f dB", value);
    }
    return format_si(value, which == FIGURE_SPREAD ? "s" : "Hz");
}
