/* The pilots of the last few frames, arranged for matrix products.
 *
 * A snapshot is one transmit antenna's pilots at one time. Snapshots on the same subcarriers share
 * a pattern, and a row is what one receive antenna saw of one snapshot. Each frame takes one slot
 * of a ring. Keeping values, not gains, means that the past can be solved again when the paths
 * change.
 */
#ifndef SPARSE_SNAPSHOTS_H
#define SPARSE_SNAPSHOTS_H

#include <fadescope/pilots.h>

/* How many snapshots are smoothed together, and so the least of the past that is kept. */
enum { WINDOW_SNAPSHOTS = 16 };

typedef struct {
    size_t count;          /* pilots */
    size_t n_snapshots;    /* in a frame */
    size_t frame_rows;     /* n_snapshots * n_rx */
    uint32_t *subcarriers; /* [count] */
    float *weights;        /* [count], as the layout gives them */
    float *amplitudes;     /* [count]: the roots of the weights in force, which whiten the noise */
    float *offsets;        /* [count]: frequency from the pattern's centre, in 1 / resolution_s */
    double weight_sum;     /* of the weights in force */
    fade_cf *values;       /* [slot][snapshot][rx][count], times `amplitudes` */
} pattern;

typedef struct {
    size_t pattern, place; /* its pattern, and which of that pattern's snapshots it is */
    const fade_pilot_set *sets;
    size_t n_sets; /* above 1 only where single sets are too small to show a delay */
} snapshot;

typedef struct {
    size_t n_snapshots;
    snapshot *snapshots; /* in time order */
    double *times_s;     /* [slot][snapshot], after that frame's start */
} port_snapshots;

/* Consecutive slots. */
typedef struct {
    size_t first, count;
} slot_range;

typedef struct {
    const fade_layout *layout;
    fade_pilots *pilots;
    size_t n_tx, n_rx;
    port_snapshots ports[FADE_MAX_TX];
    size_t n_patterns;
    pattern *patterns;
    size_t max_count;  /* the most pilots in a pattern */
    size_t max_rows;   /* the most rows of a pattern, over all slots */
    size_t frame_rows; /* of all patterns */

    double resolution_s;    /* delay resolution: one over the pilots' effective bandwidth */
    double step_hz;         /* the pilots' usual spacing; delays repeat every 1 / step_hz */
    double span_hz;         /* of the widest pattern */
    double first_s, last_s; /* the delays searched: at most one such period */

    size_t n_slots, n_filled, newest;
    uint64_t n_pushed;     /* since the last reset */
    double *frame_times_s; /* [slot] */
} snapshots;

/* `l` starts zeroed, and needs snapshots_close even after a failure. */
fade_status snapshots_open(snapshots *l, const fade_layout *layout, fade_arena *arena,
                           fade_error *err);
void snapshots_close(snapshots *l);
void snapshots_reset(snapshots *l);
void snapshots_push(snapshots *l, const fade_frame *frame);
/* The mean power of the channel in the newest frame, with this noise in each element. */
double snapshots_signal_power(const snapshots *l, double noise);
/* Sets the share of its weight that a pilot keeps, which is above 0. Tells whether it changed. */
bool snapshots_reweight(snapshots *l, pattern *p, size_t pilot, double share);

/* Whether a pilot's weight says that it lies under a spur. Fits to a diffuse channel lower some
 * weights by chance: by less than 17 dB, or 35 dB at the band's edges, where their error gathers.
 */
static inline bool is_under_spur(const pattern *p, size_t pilot)
{
    const float share = pilot < 2 || pilot + 2 >= p->count ? 3e-4F : 0.02F;
    return p->amplitudes[pilot] * p->amplitudes[pilot] < share * p->weights[pilot];
}

static inline slot_range snapshots_newest(const snapshots *l)
{
    return (slot_range){l->newest, 1};
}

static inline slot_range snapshots_all(const snapshots *l)
{
    return (slot_range){0, l->n_filled};
}

static inline const fade_cf *pattern_values(const pattern *p, slot_range slots)
{
    return p->values + slots.first * p->frame_rows * p->count;
}

#endif
