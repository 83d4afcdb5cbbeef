/* One picture: its numbers, which become a CSV file, and how gnuplot is to draw them. */
#ifndef CORE_OUTPUT_REPORT_CHART_H
#define CORE_OUTPUT_REPORT_CHART_H

#include <fadescope/base.h>
#include <stdio.h>

enum { MAX_CURVES = 12, CAPTION_SIZE = 400 };

typedef enum {
    DRAW_LINE,
    DRAW_STEPS,
    DRAW_STEMS,
    DRAW_POINTS, /* with their intervals as bars */
    DRAW_CROSSES,
    DRAW_BAND,      /* a line, with its intervals shaded */
    DRAW_REFERENCE, /* a dashed line */
    DRAW_SHADED,    /* points, coloured by `value` */
} curve_style;

/* In the units of the axes' columns. A NaN in x or y breaks a line. */
typedef struct {
    double x, y;
    double low, high; /* of y; NaN for none */
    double value;     /* for DRAW_SHADED */
} chart_point;

typedef struct {
    char name[96];
    curve_style style;
    chart_point *points;
    size_t count, capacity;
    chart_point spare; /* takes the points that there is no room for */
} curve;

typedef struct {
    const char *title, *column;
    const char *unit; /* "s", "Hz" and "m" get an SI prefix; may be NULL */
    double min, max;  /* the same value for both leaves them to the data */
    bool is_log;
} chart_axis;

typedef struct {
    fade_arena arena;
    const char *title;
    char caption[CAPTION_SIZE];
    chart_axis x, y, shade; /* `shade` has a title only on a map, whose axes have one scale */
    curve curves[MAX_CURVES], spare;
    size_t n_curves;
} chart;

/* Never NULL: a curve past the last, or one without memory, takes no points. */
curve *chart_add_curve(chart *c, const char *name, curve_style style, size_t capacity);
/* Returns the point, to add to. Never NULL. */
chart_point *curve_add(curve *to, double x, double y);
void chart_add_reference(chart *c, const char *name, fade_point from, fade_point to);
/* Whether a curve other than a reference has a point to draw. */
bool chart_has_data(const chart *c);
void chart_write_csv(FILE *out, const chart *c);
fade_status chart_draw(const chart *c, const char *svg_path, fade_error *err);

#endif
