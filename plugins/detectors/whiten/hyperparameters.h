/* Finds and follows whatever the configuration leaves out: the two windows and the noise. */
#ifndef WHITEN_HYPERPARAMETERS_H
#define WHITEN_HYPERPARAMETERS_H

#include "tile.h"

#include <fadescope/frame.h>
#include <fadescope/param.h>

/* Pairs of pilots one step apart along an axis. Their mean phase difference gives the centre of
 * the channel's spectrum, and an interferer adds nothing to it. */
typedef struct {
    double step; /* Hz or s */
    size_t count;
    uint32_t (*elements)[2];
    double complex correlation; /* averaged over frames, for unit power */
    double n_frames;            /* that the average spans */
} pilot_pairs;

/* The position of a search: an index into each parameter's values. */
typedef enum {
    SEARCH_DELAY_WIDTH,
    SEARCH_DOPPLER_WIDTH,
    SEARCH_LEAD,
    SEARCH_PARAMETERS
} search_parameter;
enum { SEARCH_MOVES = 8 };

/* The gains of a move's recent trials. */
typedef struct {
    double sum, squares;
} search_evidence;

typedef struct {
    /* As configured; NaN for what is to be found. */
    fade_interval delay_window_s, doppler_window_hz;
    double noise_power_lin;

    const fade_layout *layout;
    axis *time, *freq;
    pilot_pairs across, along; /* frequency, time */
    uint32_t start[SEARCH_PARAMETERS], limit[SEARCH_PARAMETERS];

    uint32_t indices[SEARCH_PARAMETERS];
    search_evidence evidence[SEARCH_MOVES];
    uint32_t move; /* the one on trial */
    uint64_t n_frames;
    double mean_delay_s, mean_doppler_hz, tracked_noise_lin, signal_share;
} search;

/* Completes a search that is set up to `freq`, and gives the axes their widths. Failure shows in
 * the arena. */
void search_init(search *s, fade_arena *arena);
void search_reset(search *s);
/* Moves the windows' centres. The caller counts the frame in n_frames when it has used it. */
void search_follow(search *s, const fade_frame *frame);
/* Takes in a measurement of the noise, and of the wanted signal's share of the received power. It
 * has the weight given against the earlier ones. */
void search_note_levels(search *s, double noise_power_lin, double signal_share, double weight);
tile_model search_model(const search *s);
void search_windows(const search *s, fade_interval *delay_s, fade_interval *doppler_hz);

/* Gives a neighbouring setting to try; false if there is none. */
bool search_propose(search *s, tile_model *model);
/* `gain` is the logarithm of how much smaller the error was with that setting. Returns whether it
 * has been adopted. */
bool search_accept(search *s, double gain);

#endif
