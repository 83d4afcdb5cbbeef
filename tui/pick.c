/* What all views share. */
#include "views.h"

#include <math.h>
#include <string.h>

/* Plugins give their first results in any order, which is no news. */
#define SETTLE_S 1.0

const plugin_view *pick_stage(const picture *p, bool (*test)(const plugin_view *s))
{
    const view_model *b = p->model;
    const plugin_view *first = NULL;
    for (uint32_t i = 0; i < b->shown.n_plugins; i++) {
        const plugin_view *s = &b->shown.plugins[i];
        if (s->updated_s > 0 && test(s) && (!first || i == p->choices->stage)) {
            first = s;
        }
    }
    return first;
}

const plugin_view *pick_for(const picture *p, figure which)
{
    const stream_view *v = &p->model->shown;
    const plugin_view *chosen = &v->plugins[p->choices->stage];
    return p->choices->stage < v->n_plugins && chosen->updated_s > 0 && gives_figure(chosen, which)
               ? chosen
               : first_to_give(v, which);
}

static bool has_angle_spectrum(const plugin_view *s)
{
    return !s->is_detector && (s->has & FADE_HAS_ANGLE_SPECTRUM);
}

const plugin_view *pick_bearings(const picture *p)
{
    const plugin_view *s = pick_for(p, FIGURE_DOA);
    return s ? s : pick_stage(p, has_angle_spectrum);
}

bool is_between_bursts(const plugin_view *s)
{
    return !isfinite(s->report.channel.doa_deg) && s->bearings.total > 0;
}

bool notice_moves(figure_sources *before, const picture *p, char *text, size_t size)
{
    const view_model *b = p->model;
    const bool asked = before->transmitter != b->shown.number || before->stage != p->choices->stage;
    size_t used = 0;
    before->transmitter = b->shown.number;
    before->stage = p->choices->stage;
    for (figure f = 0; f < FIGURES; f++) {
        const plugin_view *s = pick_for(p, f);
        const char *name = s ? s->name : "";
        if (!asked && strcmp(name, before->names[f]) == 0) {
            continue;
        }
        if (!asked && s && before->names[f][0] && b->now_s > before->since_s[f] + SETTLE_S &&
            used < size) {
            used += (size_t)snprintf(text + used, size - used, "%s%s now from %s, not %s",
                                     used ? "; " : "", figure_name(f), name, before->names[f]);
        }
        snprintf(before->names[f], sizeof before->names[f], "%s", name);
        before->since_s[f] = b->now_s;
    }
    return used > 0;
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

const char *why_no_bearing(const picture *p)
{
    const view_model *b = p->model;
    if (b->shown.array.obstacle) {
        return b->shown.array.obstacle;
    }
    for (const plugin_view *s = b->shown.plugins; s < b->shown.plugins + b->shown.n_plugins; s++) {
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
