#include "views.h"

#include <math.h>

#define RANGE_DB 30.0

static double east(double doa_deg, double radius)
{
    return radius * sin(doa_deg * FADE_PI / 180);
}

static double north(double doa_deg, double radius)
{
    return radius * cos(doa_deg * FADE_PI / 180);
}

static void draw_petals(const picture *p, const plot *rose, const plugin_view *s)
{
    float most = 0;
    for (size_t i = 0; i < BEARING_BINS; i++) {
        most = fmaxf(most, s->bearings.counts[i]);
    }
    for (int32_t a = 0; a < 360; a++) {
        const double radius =
            s->bearings.counts[lround(a * BEARING_BINS / 360.0) % BEARING_BINS] / most;
        if (radius > 0) {
            plot_line(rose, 0, 0, east(a, radius), north(a, radius), stage_ink(p, s, INK_TRACE));
        }
    }
    plot_mark(rose, east(s->bearings.last_deg, 1), north(s->bearings.last_deg, 1), 'o', INK_VALUE);
}

static void draw_rose(const picture *p, rect in, const plugin_view *s)
{
    /* A dot is about square, so twice as many columns as rows make a circle. */
    const int32_t rows = (int32_t)fmin(in.height - 2, (in.width - 10) / 2.0);
    const rect area = {in.x + (in.width - 2 * rows) / 2, in.y + (in.height - rows) / 2, 2 * rows,
                       rows};
    const plot rose = {p->canvas, area, {-1, 1, ""}, {-1, 1, ""}};
    const view_model *b = p->model;
    float db[FADE_ANGLE_BINS];
    to_relative_db(s->angle_spectrum, db, FADE_ANGLE_BINS);
    for (int32_t a = 0; a < 360; a += 3) {
        plot_dot(&rose, east(a, 1), north(a, 1), INK_DIM);
    }
    const channel_figures *c = &s->report.channel;
    if (is_between_bursts(s)) {
        draw_petals(p, &rose, s);
    }
    /* The spectrum of noise alone is a full circle, which would say that it comes from everywhere.
     */
    for (int32_t a = 0; (s->has & FADE_HAS_ANGLE_SPECTRUM) && isfinite(c->doa_deg) && a < 360;
         a++) {
        const double from = fmax(0, 1 + db[a] / RANGE_DB),
                     to = fmax(0, 1 + db[(a + 1) % 360] / RANGE_DB);
        plot_line(&rose, east(a, from), north(a, from), east(a + 1, to), north(a + 1, to),
                  stage_ink(p, s, INK_TRACE));
    }
    if (isfinite(c->doa_deg)) {
        plot_line(&rose, 0, 0, east(c->doa_deg, 1), north(c->doa_deg, 1),
                  stage_ink(p, s, INK_VALUE));
    }
    for (uint32_t i = 0; b->has_truth && i < b->truth.n_paths; i++) {
        plot_mark(&rose, east(b->truth.paths[i].doa_deg, 1), north(b->truth.paths[i].doa_deg, 1),
                  'x', INK_TRUTH);
    }
    for (uint32_t i = c->n_paths < 9 ? c->n_paths : 9; i-- > 0;) {
        plot_mark(&rose, east(c->paths[i].doa_deg, 0.88), north(c->paths[i].doa_deg, 0.88),
                  (char)('1' + i), stage_ink(p, s, INK_VALUE));
    }
    canvas_text(p->canvas, area.x + rows - 2, area.y - 1, 5, INK_DIM, "0 deg");
    canvas_text(p->canvas, area.x + area.width + 1, area.y + rows / 2, 2, INK_DIM, "90");
    canvas_text(p->canvas, area.x + rows - 1, area.y + rows, 3, INK_DIM, "180");
    canvas_text(p->canvas, area.x - 4, area.y + rows / 2, 3, INK_DIM, "270");
}

static void draw_bearings(const picture *p, rect in, const plugin_view *s)
{
    const array_facts *array = &p->model->shown.array;
    const channel_figures *c = &s->report.channel;
    const bool held = is_between_bursts(s);
    const struct {
        const char *name;
        label value;
    } lines[] = {{"DOA", format_plain("%.2f deg", held ? s->bearings.last_deg : c->doa_deg)},
                 {held ? "Heard" : "95%", held ? format_age(p->model->now_s - s->bearings.last_s)
                                               : format_interval(c, FIGURE_DOA)},
                 {"Or, behind", format_plain("%.2f deg", c->doa_mirror_deg)},
                 {"With heading", format_plain("%.2f deg", c->bearing_deg)},
                 {"Angular spread", format_plain("%.2f deg", c->angular_spread_deg)}};
    for (size_t i = 0; i < FADE_COUNT(lines); i++) {
        if (i < 2 || (!held && (i != 2 || array->is_line))) {
            const rect row = rect_take_rows(&in, 1);
            const int32_t x =
                canvas_text(p->canvas, row.x + 1, row.y, 15, INK_TITLE, "%s", lines[i].name);
            canvas_text(p->canvas, row.x + 1 + x, row.y, 28 - x, stage_ink(p, s, INK_VALUE), "%*s",
                        28 - x, lines[i].value.text);
        }
    }
    char legend[96], text[512];
    if (held) {
        snprintf(legend, sizeof legend,
                 "No signal now. Petals count past bearings, and o is the last");
    } else {
        snprintf(legend, sizeof legend, "The rim is 0 dB and the centre %.0f dB. Digits are paths",
                 -RANGE_DB);
    }
    snprintf(text, sizeof text, "\n%s%s.\n%s%s%s", legend,
             p->model->has_truth ? ", and x is the truth" : "",
             array->is_line ? "A line of antennas cannot tell front from back.\n" : "",
             array->spacing_wavelengths > WIDE_SPACING
                 ? "The antennas are over half a wavelength apart, so other directions can look "
                   "the same.\n"
                 : "",
             s->report.note);
    canvas_wrap(p->canvas, (rect){in.x + 1, in.y, in.width - 2, in.height}, INK_DIM, text);
}

void draw_compass(const picture *p, rect r)
{
    const plugin_view *s = pick_bearings(p);
    if (!s) {
        draw_unknown(p, r, "Compass", why_no_bearing(p));
        return;
    }
    char title[128];
    draw_rose(p,
              canvas_box(p->canvas, rect_take_columns(&r, r.width - 32),
                         titled(p, is_between_bursts(s) ? "Past bearings" : "Compass", s, title)),
              s);
    draw_bearings(p, canvas_box(p->canvas, r, "Strongest path"), s);
}
