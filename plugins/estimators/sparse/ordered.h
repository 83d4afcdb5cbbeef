/* The patent's iteration on whole taps: U = H + mu (H0 - G H), and pass k keeps the k rows of U
 * with the most power over all antennas. H0 = F^H Y and G = F^H F, with F the taps' responses. */
#ifndef SPARSE_ORDERED_H
#define SPARSE_ORDERED_H

#include "config.h"
#include "peak_search.h"

typedef struct {
    fade_cf *lags; /* [2 taps - 1]: G is Toeplitz, with G(i, j) = lags[taps - 1 + i - j] */
    float mu;
    fade_cf *matched; /* [row][tap]: H0 */
    fade_cf *update;  /* [row][tap]: U */
    fade_cf *kept;    /* [row][kept tap]: H */
} ordered_pattern;

typedef struct {
    const sparse_config *config;
    model *model;
    search *search;
    transform transform;
    size_t n_taps, n_kept;
    ordered_pattern *patterns;
    size_t *support; /* [kept tap] */
    double *power;   /* [tap] */
    fade_cf *columns, *correlation;
    path *previous;
} ordered;

/* `o` starts zeroed, and needs ordered_close even after a failure. */
fade_status ordered_open(ordered *o, const sparse_config *config, model *m, search *s,
                         fade_arena *arena, fade_error *err);
void ordered_close(ordered *o);
/* Chooses the taps of the newest frame, and leaves the model solved on it. */
void ordered_fit(ordered *o);

#endif
