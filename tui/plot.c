#include "plot.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SCALE_COLUMNS = 5, LONGEST_RUN = 10, LEAST_PAST = 30, MOST_COLUMNS = 512 };

static double tick_step(const axis *a, double most_ticks)
{
    static const double angles[] = {1, 2, 5, 10, 15, 30, 45, 90, 180};
    const double rough = fabs(a->high - a->low) / fmax(most_ticks, 1),
                 decade = pow(10, floor(log10(rough)));
    for (size_t i = 0; strcmp(a->unit, "deg") == 0 && i < FADE_COUNT(angles); i++) {
        if (angles[i] >= rough) {
            return angles[i];
        }
    }
    return decade * (rough <= decade ? 1 : rough <= 2 * decade ? 2 : rough <= 5 * decade ? 5 : 10);
}

static double share(const axis *a, double value)
{
    return (value - a->low) / (a->high - a->low);
}

static label unit_of(const axis *a, double *factor)
{
    label unit;
    const bool scaled = strcmp(a->unit, "s") == 0 || strcmp(a->unit, "Hz") == 0;
    *factor = 1;
    snprintf(unit.text, sizeof unit.text, "%s%s",
             scaled ? prefix_for(fmax(fabs(a->low), fabs(a->high)), factor) : "", a->unit);
    return unit;
}

static void draw_scales(const plot *p)
{
    const rect a = p->area;
    /* A narrow band at a high carrier needs long numbers. */
    const bool is_absolute = strcmp(p->x.unit, "MHz") == 0;
    double factor = 1, step = tick_step(&p->x, a.width / (is_absolute ? 10.0 : 7.0));
    label unit = unit_of(&p->x, &factor);
    const int32_t unit_x = a.x + a.width - (int32_t)strlen(unit.text);
    canvas_text(p->canvas, unit_x, a.y + a.height + 1, 8, INK_DIM, "%s", unit.text);
    for (int32_t n = 0; n < a.width; n++) {
        const double value = (ceil(p->x.low / step - 1e-9) + n) * step + 0.0;
        const label text = format_plain(is_absolute ? "%.9g" : "%.4g", value * factor);
        const int32_t width = (int32_t)strlen(text.text),
                      x = a.x + (int32_t)(fmax(-1, fmin(share(&p->x, value), 2)) * (a.width - 0.5));
        if (x >= a.x && x < a.x + a.width && width <= 2 * SCALE_COLUMNS) {
            canvas_text(p->canvas,
                        x - width / 2 + width > a.x + a.width ? a.x + a.width - width
                                                              : x - width / 2,
                        a.y + a.height, width, INK_DIM, "%s", text.text);
        }
    }
    step = tick_step(&p->y, a.height / 2.0);
    unit = unit_of(&p->y, &factor);
    for (int32_t n = 0; n < a.height; n++) {
        const double value = (ceil(fmin(p->y.low, p->y.high) / step - 1e-9) + n) * step + 0.0,
                     up = share(&p->y, value);
        if (up > -1e-6 && up < 1 + 1e-6) {
            canvas_text(p->canvas, a.x - SCALE_COLUMNS,
                        a.y + (int32_t)((1 - up) * (a.height - 0.25)), SCALE_COLUMNS, INK_DIM,
                        "%4.4g", value * factor);
        }
    }
    canvas_text(p->canvas, a.x - SCALE_COLUMNS, a.y + a.height + 1, 12, INK_DIM, "%s", unit.text);
}

static axis usable(axis a)
{
    return isfinite(a.high - a.low) && a.high != a.low ? a : (axis){0, 1, a.unit};
}

plot plot_open(canvas *c, rect r, const char *title, axis x, axis y)
{
    plot p = {c, canvas_box(c, r, title), usable(x), usable(y)};
    rect_take_columns(&p.area, SCALE_COLUMNS);
    p.area.height--;
    draw_scales(&p);
    return p;
}

static double dot_x(const plot *p, double x)
{
    return share(&p->x, x) * (2 * p->area.width - 1);
}

static double dot_y(const plot *p, double y)
{
    return (1 - share(&p->y, y)) * (4 * p->area.height - 1);
}

static bool inside(const plot *p, double x, double y)
{
    return x > -0.5 && x < 2 * p->area.width - 0.5 && y > -0.5 && y < 4 * p->area.height - 0.5;
}

static void put_dot(const plot *p, double x, double y, ink colour)
{
    if (inside(p, x, y)) {
        canvas_dot(p->canvas, 2 * p->area.x + (int32_t)(x + 0.5),
                   4 * p->area.y + (int32_t)(y + 0.5), colour);
    }
}

void plot_dot(const plot *p, double x, double y, ink colour)
{
    put_dot(p, dot_x(p, x), dot_y(p, y), colour);
}

void plot_line(const plot *p, double x0, double y0, double x1, double y1, ink colour)
{
    const double below = 4 * p->area.height, u0 = dot_x(p, x0), u1 = dot_x(p, x1);
    const double v0 = fmax(-1, fmin(dot_y(p, y0), below)), v1 = fmax(-1, fmin(dot_y(p, y1), below));
    const int32_t steps = (int32_t)fmin(ceil(fmax(fabs(u1 - u0), fabs(v1 - v0))), 2000);
    for (int32_t i = 0; i <= steps && !isnan(y0 + y1); i++) {
        const double along = steps ? (double)i / steps : 0;
        put_dot(p, u0 + (u1 - u0) * along, v0 + (v1 - v0) * along, colour);
    }
}

void plot_trace(const plot *p, const float *values, size_t count, double first, double last,
                ink colour)
{
    const double step = (last - first) / ((double)count - 1);
    for (size_t i = 1; i < count; i++) {
        plot_line(p, first + (double)(i - 1) * step, values[i - 1], first + (double)i * step,
                  values[i], colour);
    }
}

void plot_mark(const plot *p, double x, double y, char mark, ink colour)
{
    const double u = dot_x(p, x), v = dot_y(p, y);
    if (inside(p, u, v)) {
        canvas_put(p->canvas, p->area.x + (int32_t)(u + 0.5) / 2,
                   p->area.y + (int32_t)(v + 0.5) / 4, (uint8_t)mark, mark, colour);
    }
}

void plot_shades(const plot *p, const float *values, size_t rows, size_t columns, double low,
                 double high)
{
    const size_t width = (size_t)fmax(p->area.width, 0), height = (size_t)fmax(p->area.height, 0);
    for (size_t i = 0; i < width * height; i++) {
        const size_t x = i % width, y = i / width;
        float most = -INFINITY;
        for (size_t row = y * rows / height, top = row; row == top || row < (y + 1) * rows / height;
             row++) {
            for (size_t k = x * columns / width, left = k;
                 k == left || k < (x + 1) * columns / width; k++) {
                most = fmaxf(most, values[row * columns + k]);
            }
        }
        canvas_shade(p->canvas, p->area.x + (int32_t)x, p->area.y + (int32_t)(height - 1 - y),
                     (most - low) / (high - low));
    }
}

void plot_shade_key(canvas *c, rect r, double low_db, double high_db)
{
    int32_t x = r.x + r.width / 2 - 7;
    const int32_t y = r.y + r.height - 1;
    if (!isfinite(high_db - low_db)) {
        return;
    }
    x += canvas_text(c, x, y, 6, INK_DIM, " %.0f ", low_db + (high_db - low_db) / 5);
    for (int32_t step = 1; step <= 4; step++) {
        canvas_shade(c, x++, y, (step + 0.5) / 5);
    }
    canvas_text(c, x, y, 9, INK_DIM, " %.0f dB ", high_db);
}

void plot_waterfall(canvas *c, rect r, axis x, const waterfall *w)
{
    /* With few rows, each stands for a run of updates. The runs are fixed, so the past holds still.
     */
    const double rows = fmax(1, fmin(r.height - 3, (double)w->n_rows));
    const uint64_t run = (uint64_t)fmax(1, floor(LEAST_PAST / rows)),
                   runs = (w->count + run - 1) / run;
    const plot graph =
        plot_open(c, r, "Waterfall", x, (axis){rows * (double)run, 0, "updates ago"});
    const size_t count = w->n_columns < MOST_COLUMNS ? w->n_columns : MOST_COLUMNS;
    for (int32_t y = 0; y < graph.area.height; y++) {
        const uint64_t age = (uint64_t)(y * rows / graph.area.height);
        if (age >= runs) {
            break;
        }
        const uint64_t first = (runs - 1 - age) * run, end = age ? first + run : w->count;
        float values[MOST_COLUMNS];
        memcpy(values, w->ring + (end - 1) % w->n_rows * w->n_columns, count * sizeof *values);
        for (uint64_t n = first; w->holds_peaks && n + 1 < end; n++) {
            for (size_t k = 0; k < count; k++) {
                values[k] = fmaxf(values[k], w->ring[n % w->n_rows * w->n_columns + k]);
            }
        }
        plot row = graph;
        row.area.y += y;
        row.area.height = 1;
        plot_shades(&row, values, 1, count, w->low_db, w->high_db);
    }
    plot_shade_key(c, r, w->low_db, w->high_db);
}

void sparkline(canvas *c, rect r, const float *ring, size_t size, uint64_t count, double least_span,
               ink colour, axis *range)
{
    /* A column is the last value of its run. The runs are fixed, so the past holds still. */
    const uint64_t width = (uint64_t)fmax(1, fmin(r.width, (double)size)),
                   run = (uint64_t)fmin(floor((double)size / (double)width), LONGEST_RUN),
                   runs = (count + run - 1) / run;
    const size_t shown = r.width > 0 ? (runs < width ? runs : width) : 0;
    float values[CANVAS_MAX_WIDTH];
    range->low = range->high = NAN;
    for (size_t age = 0; age < shown; age++) {
        values[age] = ring[((age ? (runs - age) * run : count) - 1) % size];
        range->low = fmin(range->low, values[age]);
        range->high = fmax(range->high, values[age]);
    }
    /* Or a steady figure's last digit would look like a storm. */
    const double span = fmax(range->high - range->low, least_span),
                 bottom = (range->high + range->low - span) / 2;
    for (size_t age = 0; age < shown; age++) {
        if (isfinite(values[age])) {
            const uint32_t level = (uint32_t)fmax(0, fmin((values[age] - bottom) / span * 8, 7));
            canvas_put(c, r.x + r.width - 1 - (int32_t)age, r.y, 0x2581 + level, "__..--^^"[level],
                       colour);
        }
    }
}
