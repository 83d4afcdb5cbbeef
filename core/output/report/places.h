/* What a report knows of one input: a place for each transmitter and estimator in it. */
#ifndef CORE_OUTPUT_REPORT_PLACES_H
#define CORE_OUTPUT_REPORT_PLACES_H

#include "metrics/mean_profile.h"
#include "metrics/sample.h"

enum { MAX_PLACES = 1024 }; /* of one input */

/* One result line, which describes a window of frames. NaN means unknown. */
typedef struct {
    double time_s, latitude_deg, longitude_deg;
    double spread_s, spread_low_s, spread_high_s, bandwidth_50_hz, bandwidth_90_hz;
    double k_factor_db, snr_db, pilot_power_dbfs, doppler_spread_hz, doa_deg;
    double unresolved; /* 1 or 0 */
} window;

typedef enum {
    BASIS_NONE,    /* there is no result, and `error` may say why */
    BASIS_RUN,     /* the line is a summary */
    BASIS_MEDIANS, /* it holds the medians of the windows */
} basis;

typedef struct place {
    fade_arena arena;
    struct place *next;
    const char *name; /* unique in the report, which gives it */
    basis basis;
    json_t *line; /* with no key but those of single values, intervals and flags */
    const char *error;
    thinned windows;
    double rate_hz;          /* of the recording; NaN when unknown */
    mean_profile profile;    /* from JSON Lines it has only the paths of a typical frame */
    bool has_run_profile;    /* rather than those */
    double *angle_power_lin; /* [FADE_ANGLE_BINS], summed over the frames, or NULL */
    double broadside_deg;    /* of a line of antennas; otherwise NaN */
    thinned path_lists;      /* of tap_list */
    json_t *flag_counts;
} place;

typedef struct {
    place **items;
    size_t count;
} place_list;

typedef struct {
    const char *path;
    place *first, *last;
    size_t n_places;
    json_t *open; /* the places that have had no summary yet, by what they are of */
    bool has_failed;
} report_input;

/* The place that an estimator's line belongs to. `stream` is 0 when unknown. */
place *input_place_for(report_input *in, const json_t *line, uint64_t stream, fade_error *err);
/* Adds a window, or a summary, which ends the place. The line may hold anything. */
place *input_add_line(report_input *in, const json_t *line, uint64_t stream, fade_error *err);
/* Ends the input. One without results gets a place from `about`, a line that is consumed and may be
 * NULL. `error` is NULL unless the input could not be read to its end. False without memory. */
bool input_finish(report_input *in, json_t *about, const char *error);
void input_free(report_input *in);

/* NaN unless it is a number. */
double figure_at(const json_t *line, const char *key);
bool line_has_flag(const json_t *line, const char *name);
/* The figures of a line, less those that its flags say are not the channel's. */
window window_of(const json_t *line);
double window_figure(const window *w, size_t offset);
/* Since 1970; NaN when unknown. */
double place_utc_s(const place *p);
bool place_has_taps(const place *p);
/* Whether its windows lie at different positions. */
bool place_moves(const place *p);

static inline const window *place_windows(const place *p)
{
    return (const window *)p->windows.items;
}

#endif
