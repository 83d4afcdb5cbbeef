#include "views.h"

#include <math.h>

static bool has_paths(const plugin_view *s)
{
    return !s->is_detector && (s->has & FADE_HAS_PATHS);
}

static bool has_delay_angle(const plugin_view *s)
{
    return s->has & FADE_HAS_DELAY_ANGLE;
}

static bool has_delay_doppler(const plugin_view *s)
{
    return s->has & FADE_HAS_DELAY_DOPPLER;
}

static void draw_table(const picture *p, rect r)
{
    const plugin_view *s = pick_stage(p, has_paths);
    if (!s) {
        draw_empty(p, r, "Paths", "No running estimator gives paths.");
        return;
    }
    char what[48], title[128];
    const channel_figures *c = &s->report.channel;
    snprintf(what, sizeof what, "%u path%s, strongest first", c->n_paths,
             c->n_paths == 1 ? "" : "s");
    const rect in = canvas_box(p->canvas, r, titled(p, what, s, title));
    canvas_text(p->canvas, in.x, in.y, in.width, INK_TITLE, "%3s %10s %9s %11s %10s %10s %12s", "#",
                "Delay", "Power", "Direction", "+-", "Doppler", "its spread");
    for (int32_t i = 0; i < (int32_t)c->n_paths && i + 1 < in.height; i++) {
        const fade_path *path = &c->paths[i];
        canvas_text(p->canvas, in.x, in.y + 1 + i, in.width, stage_ink(p, s, INK_PLAIN),
                    "%3d %10s %9s %11s %10s %10s %12s", i + 1, format_si(path->delay_s, "s").text,
                    format_plain("%.1f dB", 10 * log10(path->power_lin / c->paths->power_lin)).text,
                    format_plain("%.1f deg", path->doa_deg).text,
                    format_plain("%.2f deg", path->doa_std_deg).text,
                    format_si(path->doppler_hz, "Hz").text,
                    format_si(path->doppler_spread_hz, "Hz").text);
    }
}

static void draw_map(const picture *p, rect r, size_t which)
{
    const char *name = which ? "Delay and Doppler" : "Delay and angle";
    const plugin_view *s = pick_stage(p, which ? has_delay_doppler : has_delay_angle);
    if (!s) {
        const char *obstacle = which ? NULL : p->model->array.obstacle;
        draw_unknown(p, r, name, obstacle ? obstacle : "no running estimator gives this map");
        return;
    }
    char title[128];
    float db[FADE_MAP_SIZE * FADE_MAP_SIZE];
    const fade_map *map = &s->maps[which];
    const plot graph = plot_open(p->canvas, r, titled(p, name, s, title),
                                 (axis){map->delay_first_s, map->delay_last_s, "s"},
                                 (axis){map->first, map->last, which ? "Hz" : "deg"});
    to_relative_db(s->cells[which], db, FADE_COUNT(db));
    plot_shades(&graph, db, FADE_MAP_SIZE, FADE_MAP_SIZE, -20, 0);
    plot_shade_key(p->canvas, r, -20, 0);
    const channel_figures *c = &s->report.channel;
    for (uint32_t i = c->n_paths < 9 ? c->n_paths : 9; i-- > 0;) {
        const fade_path *path = &c->paths[i];
        plot_mark(&graph, path->delay_s, which ? path->doppler_hz : path->doa_deg, (char)('1' + i),
                  stage_ink(p, s, INK_VALUE));
    }
}

void draw_paths(const picture *p, rect r)
{
    draw_table(p, rect_take_rows(&r, r.height > 30 ? 15 : 8));
    draw_map(p, rect_take_columns(&r, r.width / 2), 0);
    draw_map(p, r, 1);
}
