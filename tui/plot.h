/* Plots with scales and units, and numbers as people read them. */
#ifndef TUI_PLOT_H
#define TUI_PLOT_H

#include "canvas.h"
#include "system/labels.h"

typedef struct {
    double low, high;
    const char *unit; /* "s" and "Hz" take a prefix */
} axis;

typedef struct {
    canvas *canvas;
    rect area;
    axis x, y;
} plot;

/* Draws the frame, the title and both scales. */
plot plot_open(canvas *c, rect r, const char *title, axis x, axis y);
void plot_dot(const plot *p, double x, double y, ink colour);
void plot_line(const plot *p, double x0, double y0, double x1, double y1, ink colour);
/* Evenly spaced values from `first` to `last`. */
void plot_trace(const plot *p, const float *values, size_t count, double first, double last,
                ink colour);
void plot_mark(const plot *p, double x, double y, char mark, ink colour);
/* Shades each cell by the largest of the `values` [rows][columns] in it; row 0 is at the bottom. */
void plot_shades(const plot *p, const float *values, size_t rows, size_t columns, double low,
                 double high);
/* The meaning of the shades, in the middle of the frame's foot. */
void plot_shade_key(canvas *c, rect r, double low_db, double high_db);

typedef struct {
    const float *ring; /* [n_rows][n_columns], in dB */
    size_t n_rows, n_columns;
    uint64_t count; /* of rows ever put in */
    double low_db, high_db;
    bool holds_peaks; /* of the updates that share a row; otherwise the last is drawn */
} waterfall;

/* The newest row is at the top, and the scale counts updates back from it. */
void plot_waterfall(canvas *c, rect r, axis x, const waterfall *w);

/* The recent past of a ring that has had `count` values put in. Gives back the range drawn. */
void sparkline(canvas *c, rect r, const float *ring, size_t size, uint64_t count, double least_span,
               ink colour, axis *range);

#endif
