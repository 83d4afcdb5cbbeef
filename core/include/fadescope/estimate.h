/* What estimators and detectors give back. The host owns every buffer. Before each call it clears
 * `has`, the counts and the note, and sets every single value to NaN, which means unknown. */
#ifndef FADESCOPE_ESTIMATE_H
#define FADESCOPE_ESTIMATE_H

#include <fadescope/base.h>

#define FADE_MAX_PATHS 128
#define FADE_MAX_FIGURES 16
#define FADE_ANGLE_BINS 360 /* bin i is a bearing of i degrees */
#define FADE_MAP_SIZE 64
#define FADE_MIN_PROFILE_BINS 8
#define FADE_NOTE_SIZE 160

typedef struct {
    double delay_s;
    double power_lin; /* mean |gain|^2 over all antenna pairs */
    double doa_deg;   /* in the array's frame; the host adds the heading and folds the range */
    double doppler_hz;
    double doppler_spread_hz; /* RMS about doppler_hz; a Jakes maximum over sqrt(2) */
    double delay_std_s, doa_std_deg, doppler_std_hz;
    double reserved[4];
} fade_path;

/* A path of which nothing is known yet: all NaN. */
FADE_EXPORT fade_path fade_path_unknown(void);

/* Linear power. Both axes are even, and run from the first cell's centre to the last's. */
typedef struct {
    double delay_first_s, delay_last_s;
    double first, last; /* degrees or Hz */
    float *power;       /* [FADE_MAP_SIZE angles or Dopplers][FADE_MAP_SIZE delays] */
} fade_map;

/* One frame's power delay profile, noise included: the host finds the noise floor, and what stands
 * above it, over its whole window. The axis is periodic, and the same in every frame.
 *
 * Each bin has three moments: its power p, and p times the mean and the mean square of that
 * power's true delay, in steps from the bin's own. With those the host needs to know nothing of the
 * taper that spread a path over its neighbours. They are 0 for power that lies on its bin. */
typedef struct {
    uint32_t capacity; /* the most bins that there is room for; set by the host */
    uint32_t n_bins;   /* 0 in a frame that gives signal_power_lin alone */
    double first_s, step_s;
    double resolution_s;
    double n_snapshots;      /* with independent noise, that each link's bins are the mean of */
    double noise_moment;     /* the third value over the first, in a bin of noise; it may change */
    double ambiguity_s;      /* a path may leave a weak image this much later; 0 for none */
    double signal_power_lin; /* the channel's mean power, without the noise */
    float *moments;          /* [tx][rx][3][n_bins] */
} fade_profile;

typedef enum {
    FADE_HAS_CHANNEL = 1,
    FADE_HAS_PATHS = 2, /* also with n_paths 0: looked, and found none */
    FADE_HAS_LINK_POWER = 4,
    FADE_HAS_ANGLE_SPECTRUM = 8,
    FADE_HAS_DELAY_ANGLE = 16,
    FADE_HAS_DELAY_DOPPLER = 32,
    FADE_HAS_PROFILE = 64,
} fade_part;

typedef enum {
    FADE_DOUBT_INTERFERENCE = 1, /* another signal on the pilots hides weak paths */
    FADE_DOUBT_UNEXPLAINED = 2,  /* the result leaves out part of the channel */
} fade_doubt;

typedef struct {
    uint32_t struct_size;
    /* The parts that someone will read. The others may be left out to save time, which must not
     * change later results. */
    uint32_t wanted;
    uint32_t has;
    uint32_t n_paths;
    fade_cf *channel;         /* [tx][rx][symbol][subcarrier], 64-byte aligned */
    double noise_power_lin;   /* of one received element */
    double doppler_spread_hz; /* RMS, of the whole channel */
    /* Only paths above the noise, in any order. Without paths the host takes the delay profile
     * from the channel. */
    fade_path *paths;
    float *link_power;     /* [path][tx][rx] */
    float *angle_spectrum; /* [FADE_ANGLE_BINS], linear power */
    fade_map delay_angle, delay_doppler;
    double figures[FADE_MAX_FIGURES]; /* in the order of the plugin's figure_names */
    char note[FADE_NOTE_SIZE];        /* why a figure is missing or in doubt */
    /* These two are there if struct_size reaches them. */
    fade_profile profile;
    uint32_t doubts; /* of fade_doubt; each becomes a flag of the result */
} fade_estimate;

typedef struct {
    uint32_t struct_size;
    bool has_symbols;
    /* Data runs by symbol, then subcarrier. */
    float *llr;       /* [data][layer][bit], log P(0) / P(1); NULL when not wanted */
    fade_cf *symbols; /* [data][layer], equalised and unbiased; optional */
    double sinr_before_db, sinr_after_db;
    double figures[FADE_MAX_FIGURES];
    char note[FADE_NOTE_SIZE];
} fade_detection;

#endif
