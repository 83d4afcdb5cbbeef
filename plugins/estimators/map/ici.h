/* Takes inter-carrier interference (ICI) out of the pilots, given a first estimate of the channel.
 */
#ifndef MAP_ICI_H
#define MAP_ICI_H

#include "levels.h"

/* ICI falls with the square of the distance, so this many subcarriers on each side cause 93%. */
enum { MAP_ICI_REACH = 8, MAP_ICI_TAPS = 2 * MAP_ICI_REACH + 1 };

/* The pilots of one symbol, whichever antenna sends them. */
typedef struct {
    uint32_t count;
    uint32_t *subcarriers;
    fade_cf *residuals, *predicted; /* [rx][count], over the noise amplitude */
} map_ici_row;

/* The normal equations of the taps, whose cross terms average out over random data. */
typedef struct {
    double complex products[MAP_ICI_TAPS];
    double energies[MAP_ICI_TAPS];
} map_ici_sums;

typedef struct {
    const fade_layout *layout;
    double body_s;     /* one over the subcarrier spacing; 0 if there can be no ICI */
    uint32_t *bins;    /* [subcarrier]: its place in `drift`, which has room for holes */
    map_ici_row *rows; /* [symbol] */
    map_ici_sums sums;

    /* Of one symbol. */
    fade_cf *gram;  /* [tx][tx][subcarrier] */
    fade_cf *sent;  /* [tx][subcarrier] */
    fade_cf *work;  /* [subcarrier] */
    fade_cf *drift; /* [bin]: the change in one antenna's signal over body_s */

    fade_cf *cleaned;     /* as a frame's `received`, but only at the pilots */
    double *noise_shares; /* [rx]: what is left of the noise, ICI included */
} map_ici;

/* Failure shows in the arena. */
void map_ici_init(map_ici *ici, const fade_layout *layout, fade_arena *arena);
void map_ici_reset(map_ici *ici);
/* Whether a channel that fills this window causes enough ICI to be worth removing. */
bool map_ici_matters(const map_ici *ici, map_window doppler_hz, const map_levels *levels);
/* Fills `cleaned` and `noise_shares`, unless it finds no ICI and returns false. `receivers` are
 * [rx]. */
bool map_ici_cancel(map_ici *ici, const fade_frame *frame, const fade_cf *channel,
                    const map_receiver *receivers);

#endif
