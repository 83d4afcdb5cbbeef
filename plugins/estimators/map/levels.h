/* Follows each receiver's noise and each link's power. */
#ifndef MAP_LEVELS_H
#define MAP_LEVELS_H

#include "plan.h"

typedef struct {
    double noise_lin;    /* 0 while the antenna is silent */
    double residual_dof; /* the degrees of freedom that noise_lin rests on; 0 if it is assumed */
    double frames;       /* that power_lin rests on */
    double power_lin[FADE_MAX_TX];
    double fitted_lin[FADE_MAX_TX]; /* the power that makes the pilots most likely */
} map_receiver;

typedef struct {
    map_receiver *before, *now; /* [rx]: without and with the current frame */
    double *ridges;             /* [tx][rx]: noise over power */
    double noise_lin;           /* mean over the antennas that are not silent; else NaN */
    double live_share;          /* of the antennas */
    bool noise_measured;        /* false when the plan leaves no pilots over */
    double snr_db;              /* of the best link */
    bool has_signal;
    bool noise_rose; /* perhaps because the channel has left the windows */
} map_levels;

void map_levels_init(map_levels *levels, const fade_layout *layout, fade_arena *arena);
void map_levels_reset(map_levels *levels, const fade_layout *layout);
/* From a projected plan. May be repeated for a frame. `fallback_noise_lin`, perhaps NaN, serves
 * when the plan cannot measure the noise. */
void map_levels_measure(map_levels *levels, const map_plan *plan, const fade_layout *layout,
                        double fallback_noise_lin);
/* Copies the current frame's levels, with each antenna's noise times its entry in `shares`. */
void map_levels_scale_noise(map_levels *to, const map_levels *from, const fade_layout *layout,
                            const double *shares);
void map_levels_commit(map_levels *levels, const fade_layout *layout);

#endif
