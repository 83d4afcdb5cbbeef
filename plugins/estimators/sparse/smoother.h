/* Smooths the gains over time, and carries them from the snapshots to every symbol.
 *
 * The errors of close paths are large and cancel, which separate filters would undo. So their
 * responses are first made orthonormal, strongest first. Each such component belongs mostly to one
 * path, has white noise, and gets a filter of its own. */
#ifndef SPARSE_SMOOTHER_H
#define SPARSE_SMOOTHER_H

#include "series.h"

/* Symbols that share one window of snapshots. */
typedef struct {
    size_t tx;
    size_t first_symbol, n_symbols;
    size_t end_snapshot; /* one past the window's last, among the frame's own */
    fade_cf *weights;    /* [component][symbol, then check][WINDOW_SNAPSHOTS] */
} segment;

typedef struct {
    model *model;
    series *series;
    bool enabled;
    size_t n_segments;
    segment *segments;
    size_t *order;             /* [component]: its path */
    size_t *clusters;          /* [path] */
    fade_cf *mix, *unmix;      /* from paths to components, and back */
    fade_cf *factor, *inverse; /* scratch */
    double noise;              /* that the filters were made for */
    double *designed_times_s;  /* of every snapshot and symbol, likewise */
    size_t designed_frames;
    fade_cf *components; /* [component][tx][rx][symbol] */
    fade_cf *gains;      /* [path][tx][rx][symbol]: the result */
} smoother;

void smoother_open(smoother *s, model *m, series *shared, bool enabled, fade_arena *arena);
/* Fills `gains` for the newest frame. `refitted` says that the paths have changed. */
void smoother_run(smoother *s, const double *symbol_times_s, double noise, bool refitted);
/* Fills `gains` with those of the last pilots before each symbol, unfiltered. */
void smoother_hold(smoother *s);

#endif
