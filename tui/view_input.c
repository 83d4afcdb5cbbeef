#include "views.h"

#include <fadescope/dsp.h>
#include <math.h>

static void draw_level(const picture *p, rect row, uint32_t rx, bool shown)
{
    const antenna_level *level = &p->model->levels[rx];
    const double db = 10 * log10(level->power);
    const bool clips = level->clipped > CLIPPED_SHARE;
    const int32_t width = row.width - 56;
    int32_t x = row.x + canvas_text(p->canvas, row.x, row.y, 8, INK_TITLE, "%crx %-3u ",
                                    shown ? '>' : ' ', rx);
    for (int32_t i = 0; i < width; i++) {
        const bool lit = db > -80 + 80.0 * i / width;
        canvas_put(p->canvas, x++, row.y, lit ? 0x2588 : 0xb7, lit ? '#' : '.',
                   !lit    ? INK_DIM
                   : clips ? INK_BAD
                           : INK_GOOD);
    }
    canvas_text(p->canvas, x, row.y, 48, clips ? INK_BAD : INK_PLAIN,
                " %11s  DC %9s  clipped %4.1f%%%s",
                level->power == 0 ? "silent" : format_plain("%.1f dBFS", db).text,
                format_plain("%.0f dBFS", 10 * log10f(fade_power(level->dc))).text,
                100 * level->clipped, clips ? " !" : "");
}

void draw_input(const picture *p, rect r)
{
    const view_model *b = p->model;
    if (b->n_antennas == 0) {
        draw_empty(p, r, "Input", "No samples have come yet.");
        return;
    }
    const uint32_t shown = b->link_shown % b->n_antennas;
    const uint32_t rows = (uint32_t)fmin(b->n_antennas, r.height / 2.0 - 2),
                   first = shown / rows * rows;
    float peak = -INFINITY;
    for (size_t i = 0; i < SPECTRUM_POINTS; i++) {
        peak = fmaxf(peak, b->spectrum_db[i]);
    }
    char title[64];
    const bool stale = b->now_s > b->link.last_samples_s + STALE_S;
    const double high = 10 * ceil(peak / 10 + 0.2), half_hz = b->format.rate_hz / 2;
    snprintf(title, sizeof title, "%sSpectrum, rx %u", stale ? "STALE " : "", shown);
    const plot graph = plot_open(p->canvas, rect_take_rows(&r, r.height - (int32_t)rows - 2), title,
                                 (axis){-half_hz, half_hz, "Hz"}, (axis){high - 60, high, "dBFS"});
    plot_trace(&graph, b->spectrum_db, SPECTRUM_POINTS, -half_hz,
               half_hz * (1 - 2.0 / SPECTRUM_POINTS), stale ? INK_DIM : INK_TRACE);
    rect in = canvas_box(p->canvas, r, stale ? "STALE Level" : "Level, from -80 to 0 dBFS");
    for (uint32_t rx = first; rx < first + rows && rx < b->n_antennas; rx++) {
        draw_level(p, rect_take_rows(&in, 1), rx, rx == shown);
    }
}
