/* The pilots of the last frames as rows, one per pilot set and antenna, with white noise and unit
 * mean power. */
#ifndef JOINT_OBSERVATION_H
#define JOINT_OBSERVATION_H

#include <fadescope/pilots.h>

/* Subcarriers and weights that several sets share. Its rows lie together. */
typedef struct {
    const fade_pilot_set *source;
    uint32_t count, stride;
    uint32_t sets_per_frame;
    double *freqs_hz;    /* about the observation's centre */
    float *sqrt_weights; /* of the weights, whose mean over all combs is 1 */
    double weight;       /* their sum */
    size_t column;       /* the strides of the combs before it, summed */
    /* Of the frames now held. */
    uint32_t first_row, n_rows;
    size_t offset;
} comb;

typedef struct {
    uint32_t tx, comb;
    uint32_t row;   /* of antenna 0 */
    uint32_t group; /* the gain of antenna 0; see gain_group */
} pilot_set;

/* A block of the least-squares problem: groups of gains that have one Gram matrix, over these sets.
 */
typedef struct {
    uint32_t first_set, n_sets;
    uint32_t first_group, n_groups;
    double weight; /* of these sets, on one antenna */
} family;

typedef struct {
    const fade_layout *layout;
    fade_pilots *pilots;
    /* Whether one gain holds across the antennas, and across the sets. */
    bool across_space, across_time;
    uint32_t n_rx, max_frames, sets_per_frame, n_combs;
    comb *combs;
    uint32_t *comb_of; /* [set of one frame] */
    size_t n_columns, frame_size;
    double centre_hz, mean_weight;

    /* A ring of frames. */
    fade_cf *history;
    double *history_start_s, *history_times_s;
    uint32_t n_frames, newest;
    double max_age_s;

    /* Sets run by transmit antenna, then time. */
    pilot_set *sets;
    double *times_s; /* [set], about centre_s */
    double centre_s; /* after the newest frame's start */
    uint32_t tx_first[FADE_MAX_TX + 1];
    family *families;
    uint32_t n_sets, n_rows, n_families, n_groups;
    fade_cf *values;
    size_t size;
    float *alive; /* [rx]: 1, or 0 for an antenna that is left out */
    uint32_t n_alive;
    double n_values; /* of the antennas that are alive */
    double scale;    /* the input's amplitude for a value of 1; 0 for silence */
} observation;

/* A path has one gain for each transmit antenna, and for each receive antenna or pilot set unless
 * that axis is searched. A group is the paths' gains for one of those. */
static inline uint32_t gain_group(const observation *o, const pilot_set *set, uint32_t rx)
{
    return set->group + (o->across_space ? 0 : rx);
}

/* How many of a path's gains the data decides. */
static inline double free_gains(const observation *o)
{
    return o->across_space ? o->n_groups : (double)o->n_groups * o->n_alive / o->n_rx;
}

static inline uint32_t max_sets(const observation *o)
{
    return o->max_frames * o->sets_per_frame;
}

/* The caller has set layout, pilots, max_frames and the two across_ flags. Afterwards the sets
 * are those of a full window of frames that come `every` periods apart, without values. */
fade_status observation_init(observation *o, uint32_t every, fade_arena *arena, fade_error *err);
void observation_add(observation *o, const fade_frame *frame);
void observation_reset(observation *o);

#endif
