#include "views.h"

#include <math.h>

enum { MARKED_PATHS = 9 }; /* each by a digit */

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

/* Until the user chooses, the one with directions, since it has the most to show. */
static const plugin_view *pick_paths(const picture *p)
{
    const plugin_view *s = p->choices->has_chosen_stage ? NULL : pick_for(p, FIGURE_DOA);
    return s && has_paths(s) ? s : pick_stage(p, has_paths);
}

/* In round steps, so that the scale holds still; at least a few of the map's rows. */
static axis doppler_range(const plugin_view *s)
{
    const fade_map *map = &s->maps[1];
    const channel_figures *c = &s->report.channel;
    double reach_hz = NAN;
    for (uint32_t i = 0; i < c->n_paths && i < MARKED_PATHS; i++) {
        reach_hz =
            fmax(reach_hz, fabs(c->paths[i].doppler_hz) + fmax(c->paths[i].doppler_spread_hz, 0));
    }
    const double least_hz = 2 * (map->last - map->first) / FADE_MAP_SIZE;
    const double high_hz = 10 * exp2(ceil(log2(fmax(1.2 * reach_hz, least_hz) / 10)));
    return isfinite(reach_hz) ? (axis){-high_hz, high_hz, "Hz"}
                              : (axis){map->first, map->last, "Hz"};
}

/* The map's nearest row for each of as many that span `range`. */
static void fit_rows(const fade_map *map, const float *db, axis range, float *fitted)
{
    for (size_t row = 0; row < FADE_MAP_SIZE; row++) {
        const double value =
            range.low + (range.high - range.low) * (double)row / (FADE_MAP_SIZE - 1);
        const double from =
            rint((value - map->first) / (map->last - map->first) * (FADE_MAP_SIZE - 1));
        for (size_t k = 0; k < FADE_MAP_SIZE; k++) {
            fitted[row * FADE_MAP_SIZE + k] = from >= 0 && from < FADE_MAP_SIZE
                                                  ? db[(size_t)from * FADE_MAP_SIZE + k]
                                                  : -INFINITY;
        }
    }
}

static void draw_table(const picture *p, rect r, const plugin_view *s)
{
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
                "Delay", "Power", "DOA", "+-", "Doppler", "its spread");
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

static void draw_map(const picture *p, rect r, size_t which, const plugin_view *listed)
{
    const char *name = which ? "Delay and Doppler" : "Delay and angle";
    bool (*const has_map)(const plugin_view *) = which ? has_delay_doppler : has_delay_angle;
    const plugin_view *s = listed && has_map(listed) ? listed : pick_stage(p, has_map);
    if (!s) {
        const char *obstacle = which ? NULL : p->model->shown.array.obstacle;
        draw_unknown(p, r, name, obstacle ? obstacle : "no running estimator gives this map");
        return;
    }
    char title[128];
    float db[FADE_MAP_SIZE * FADE_MAP_SIZE], fitted[FADE_COUNT(db)];
    const fade_map *map = &s->maps[which];
    const plot graph = plot_open(p->canvas, r, titled(p, name, s, title),
                                 (axis){map->delay_first_s, map->delay_last_s, "s"},
                                 which ? doppler_range(s) : (axis){map->first, map->last, "deg"});
    to_relative_db(s->cells[which], db, FADE_COUNT(db));
    fit_rows(map, db, graph.y, fitted);
    plot_shades(&graph, fitted, FADE_MAP_SIZE, FADE_MAP_SIZE, -20, 0);
    plot_shade_key(p->canvas, r, -20, 0);
    const channel_figures *c = &s->report.channel;
    for (uint32_t i = c->n_paths < MARKED_PATHS ? c->n_paths : MARKED_PATHS; i-- > 0;) {
        const fade_path *path = &c->paths[i];
        plot_mark(&graph, path->delay_s, which ? path->doppler_hz : path->doa_deg, (char)('1' + i),
                  stage_ink(p, s, INK_VALUE));
    }
}

void draw_paths(const picture *p, rect r)
{
    const stream_view *v = &p->model->shown;
    const plugin_view *s = pick_paths(p);
    const bool angles = v->n_rx > 1, dopplers = pick_stage(p, has_delay_doppler) || !angles;
    if (v->n_tx == 0) { /* an unknown signal has no delays */
        draw_table(p, r, s);
        return;
    }
    draw_table(p, rect_take_rows(&r, r.height > 30 ? 15 : 8), s);
    if (angles) {
        draw_map(p, rect_take_columns(&r, dopplers ? r.width / 2 : r.width), 0, s);
    }
    if (dopplers) {
        draw_map(p, r, 1, s);
    }
}
