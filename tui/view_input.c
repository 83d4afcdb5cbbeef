#include "views.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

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

/* Absolute where the carrier is known. */
static axis frequencies(const view_model *b, double low_hz, double high_hz)
{
    const double carrier_hz = b->format.carrier_hz;
    return carrier_hz > 0 ? (axis){(carrier_hz + low_hz) / 1e6, (carrier_hz + high_hz) / 1e6, "MHz"}
                          : (axis){low_hz, high_hz, "Hz"};
}

static axis whole_band(const view_model *b)
{
    return frequencies(b, -b->format.rate_hz / 2, b->format.rate_hz / 2);
}

static double top_db(const view_model *b)
{
    float peak = -INFINITY;
    for (uint64_t age = 0; age < b->n_spectra && age < WATERFALL_ROWS; age++) {
        for (size_t i = 0; i < SPECTRUM_POINTS; i++) {
            peak = fmaxf(peak, view_model_spectrum(b, age)[i]);
        }
    }
    return 10 * ceil(peak / 10 + 0.2);
}

/* A bracket on row `y`, with the name beside it where there is more room. */
static void draw_band(const plot *graph, int32_t y, axis band, const char *name)
{
    const rect a = graph->area;
    const double scale = a.width / (graph->x.high - graph->x.low);
    const double from = (band.low - graph->x.low) * scale, to = (band.high - graph->x.low) * scale;
    if (!(to >= 0 && from < a.width && from <= to)) {
        return;
    }
    const int32_t left = (int32_t)fmax(from, 0), right = (int32_t)fmin(to, a.width - 1);
    for (int32_t x = left; x <= right; x++) {
        const char mark = (char)(left == right ? '|' : x == left ? '[' : x == right ? ']' : '=');
        canvas_put(graph->canvas, a.x + x, y, (uint8_t)mark, mark, INK_GOOD);
    }
    const int32_t length = (int32_t)strnlen(name, 14) + 2;
    const int32_t x = right - left > length + 1  ? (left + right - length + 1) / 2
                      : right + length < a.width ? right + 1
                                                 : left - length;
    canvas_text(graph->canvas, a.x + x, y, x < 0 ? 0 : length, INK_GOOD, " %.14s ", name);
}

/* The plugins' own bands where they have any, and otherwise the waveform's. */
static void draw_bands(const picture *p, const plot *graph)
{
    const view_model *b = p->model;
    const stream_view *v = &b->shown;
    const double carrier_hz = v->shape.layout.carrier_hz;
    const double centre_hz =
        b->format.carrier_hz > 0 ? carrier_hz - b->format.carrier_hz : b->offset_hz;
    int32_t rows = 0;
    for (const plugin_view *s = v->plugins; s < v->plugins + v->n_plugins; s++) {
        /* No offset reaches half the carrier, so a band above that was given absolutely. */
        const double shift_hz = centre_hz - (s->band_hz.low > carrier_hz / 2 ? carrier_hz : 0);
        if (s->enabled && isfinite(s->band_hz.low) && rows < graph->area.height / 2) {
            draw_band(graph, graph->area.y + graph->area.height - ++rows,
                      frequencies(b, s->band_hz.low + shift_hz, s->band_hz.high + shift_hz),
                      s->name);
        }
    }
    if (rows == 0 && graph->area.height > 0) {
        draw_band(graph, graph->area.y + graph->area.height - 1,
                  frequencies(b, centre_hz + v->low_hz, centre_hz + v->high_hz), "in use");
    }
}

static bool is_stale(const view_model *b)
{
    return !b->link.is_live && !view_model_is_held(b);
}

void draw_spectrum(const picture *p, rect r)
{
    const view_model *b = p->model;
    if (b->n_antennas == 0 || b->n_spectra == 0) {
        draw_empty(p, r, "Spectrum", "No samples have come yet.");
        return;
    }
    char title[64];
    const axis band = whole_band(b);
    const double high = top_db(b);
    snprintf(title, sizeof title, "%sSpectrum, rx %u", is_stale(b) ? "STALE " : "",
             b->link_shown % b->n_antennas);
    const plot graph = plot_open(p->canvas, r, title, band, (axis){high - 60, high, "dBFS"});
    plot_trace(&graph, view_model_spectrum(b, 0), SPECTRUM_POINTS, band.low,
               band.high - (band.high - band.low) / SPECTRUM_POINTS,
               is_stale(b) ? INK_DIM : INK_TRACE);
    if (b->shown.has_scene) {
        draw_bands(p, &graph);
    }
}

static int ascending(const void *left, const void *right)
{
    const float a = *(const float *)left, b = *(const float *)right;
    return (a > b) - (a < b);
}

/* The shades run from the quietest tenth of the band, taken for the noise, to the peak. */
static void draw_past(const picture *p, rect r)
{
    const view_model *b = p->model;
    float sorted[SPECTRUM_POINTS];
    memcpy(sorted, view_model_spectrum(b, 0), sizeof sorted);
    qsort(sorted, SPECTRUM_POINTS, sizeof *sorted, ascending);
    const double low = fmax(5 * roundf(sorted[SPECTRUM_POINTS / 10] / 5), top_db(b) - 60);
    plot_waterfall(p->canvas, r, whole_band(b),
                   &(waterfall){&b->spectrum_db[0][0], WATERFALL_ROWS, SPECTRUM_POINTS,
                                b->n_spectra, low, fmax(top_db(b) - 5, low + 25), true});
}

void draw_input(const picture *p, rect r)
{
    const view_model *b = p->model;
    if (b->n_antennas == 0) {
        draw_empty(p, r, "Input",
                   view_model_has_samples(b)
                       ? "No samples have come yet."
                       : "The input is channel state, which has no samples and so no spectrum or "
                         "level. View 2 shows the channel over frequency.");
        return;
    }
    const uint32_t shown = b->link_shown % b->n_antennas;
    const uint32_t rows = (uint32_t)fmin(b->n_antennas, r.height < 24 ? 2 : r.height / 6.0),
                   first = shown / rows * rows;
    rect plots = rect_take_rows(&r, r.height - (int32_t)rows - 2);
    draw_spectrum(p, rect_take_rows(&plots, (plots.height + 3) / 2));
    draw_past(p, plots);
    char title[64];
    snprintf(title, sizeof title, "%sLevel, from -80 to 0 dBFS%s", is_stale(b) ? "STALE " : "",
             rows < b->n_antennas ? "; a shows more" : "");
    rect in = canvas_box(p->canvas, r, title);
    for (uint32_t rx = first; rx < first + rows && rx < b->n_antennas; rx++) {
        draw_level(p, rect_take_rows(&in, 1), rx, rx == shown);
    }
}
