/* The pilots of the last few frames, arranged for matrix products.
 *
 * A look is one transmit antenna's pilots at one time. Looks on the same subcarriers share a
 * pattern, and a row is what one receive antenna saw of one look. Each frame takes one slot of a
 * ring. Keeping values, not gains, means that the past can be solved again when the paths change.
 */
#ifndef SPARSE_LOOKS_H
#define SPARSE_LOOKS_H

#include <fadescope/pilots.h>

/* How many looks are smoothed together, and so the least of the past that is kept. */
enum { WINDOW_LOOKS = 16 };

typedef struct {
    size_t count;          /* pilots */
    size_t n_looks;        /* in a frame */
    size_t frame_rows;     /* n_looks * n_rx */
    uint32_t *subcarriers; /* [count] */
    float *weights;        /* [count], as the layout gives them */
    float *amplitudes;     /* [count]: the roots of the weights in force, which whiten the noise */
    float *offsets;        /* [count]: frequency from the pattern's centre, in 1 / cell_s */
    double weight_sum;     /* of the weights in force */
    fade_cf *values;       /* [slot][look][rx][count], times `amplitudes` */
} pattern;

typedef struct {
    size_t pattern, place; /* its pattern, and which of that pattern's looks it is */
    const fade_pilot_set *sets;
    size_t n_sets; /* above 1 only where single sets are too small to show a delay */
} look;

typedef struct {
    size_t n_looks;
    look *looks;     /* in time order */
    double *times_s; /* [slot][look], after that frame's start */
} sender;

/* Consecutive slots. */
typedef struct {
    size_t first, count;
} slot_range;

typedef struct {
    const fade_layout *layout;
    fade_pilots *pilots;
    size_t n_tx, n_rx;
    sender senders[FADE_MAX_TX];
    size_t n_patterns;
    pattern *patterns;
    size_t max_count;  /* the most pilots in a pattern */
    size_t max_rows;   /* the most rows of a pattern, over all slots */
    size_t frame_rows; /* of all patterns */

    double cell_s;          /* delay resolution: one over the pilots' effective bandwidth */
    double step_hz;         /* the pilots' usual spacing; delays repeat every 1 / step_hz */
    double span_hz;         /* of the widest pattern */
    double first_s, last_s; /* the delays searched: at most one such period */

    size_t n_slots, n_filled, newest;
    uint64_t n_pushed;     /* since the last reset */
    double *frame_times_s; /* [slot] */
} looks;

/* `l` starts zeroed, and needs looks_close even after a failure. */
fade_status looks_open(looks *l, const fade_layout *layout, fade_arena *arena, fade_error *err);
void looks_close(looks *l);
void looks_reset(looks *l);
void looks_push(looks *l, const fade_frame *frame);
/* The mean power of the channel in the newest frame, with this noise in each element. */
double looks_signal_power(const looks *l, double noise);
/* Sets the share of its weight that a pilot keeps, which is above 0. Tells whether it changed. */
bool looks_trust(looks *l, pattern *p, size_t pilot, double share);

/* Whether a pilot's weight says that it lies under a spur. Fits to a diffuse channel lower some
 * weights by chance, but not by 17 dB. */
static inline bool is_under_spur(const pattern *p, size_t pilot)
{
    return p->amplitudes[pilot] * p->amplitudes[pilot] < 0.02F * p->weights[pilot];
}

static inline slot_range looks_newest(const looks *l)
{
    return (slot_range){l->newest, 1};
}

static inline slot_range looks_all(const looks *l)
{
    return (slot_range){0, l->n_filled};
}

static inline const fade_cf *pattern_values(const pattern *p, slot_range slots)
{
    return p->values + slots.first * p->frame_rows * p->count;
}

#endif
