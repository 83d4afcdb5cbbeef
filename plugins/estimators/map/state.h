/* The estimator's state, which estimator.c changes and report.c describes. */
#ifndef MAP_STATE_H
#define MAP_STATE_H

#include "cache.h"
#include "decide.h"
#include "estimator.h"
#include "ici.h"
#include "weighted.h"
#include "window_search.h"

#include <math.h>

struct map_estimator {
    fade_arena arena;
    const map_config *config;
    const fade_layout *layout;
    fade_pilots *pilots;
    map_observation seen;
    map_cache cache;
    map_search search;
    map_levels levels;
    map_decider decider;
    map_weighted weighted; /* these three are unused with a flat profile */
    map_ici ici;
    map_levels without_ici;
    map_centre centre;
    map_windows windows; /* in use */
    double plan_snr_db;
    double *fixed_ridges;         /* [tx][rx]; NULL when the SNR is tracked */
    double *zero_ridges;          /* [tx][rx], all infinite */
    double difference_noise_lin;  /* measured without a model at the last search, or NaN */
    double difference_over_model; /* its average ratio to the residual's noise */
    double n_ratios;
    bool started, had_signal;
};

static inline bool is_given(fade_interval window)
{
    return !isnan(window.low);
}

static inline double band_hz(const fade_layout *layout)
{
    return layout->freqs_hz[layout->n_subcarriers - 1] - layout->freqs_hz[0];
}

#endif
