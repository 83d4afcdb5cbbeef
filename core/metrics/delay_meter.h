/* One estimator's delay figures, over a window of results and over the run. */
#ifndef CORE_METRICS_DELAY_METER_H
#define CORE_METRICS_DELAY_METER_H

#include "delays.h"

enum { PROFILE_POINTS = 256 };

/* The mean delay profile for drawing: the most power in each of equal steps. */
typedef struct {
    double first_s, step_s;
    uint32_t count;
    float power[PROFILE_POINTS];
    bool is_paths;
} profile_plot;

typedef struct {
    const fade_layout *layout;
    uint32_t parts; /* that the estimator can give */
    prefix_loss prefix;
    double threshold_db;
    size_t window_frames;
} delay_meter_config;

typedef struct {
    const fade_frame *frame;
    uint64_t place; /* in the sequence of pilots, or a count of frames where there is none */
    const fade_estimate *estimate;
    bool to_run; /* otherwise it joins the run with the next commit */
} delay_input;

typedef struct {
    uint32_t flags;
    double unexplained_share; /* of the pilots' power; 0 unless that is flagged */
    double channel_power;     /* kept, where the figures come from the channel; otherwise NaN */
} delay_notes;

typedef struct delay_meter delay_meter;
struct mean_profile;

/* Returns NULL and fills *err on failure. */
delay_meter *delay_meter_create(const delay_meter_config *config, fade_error *err);
void delay_meter_destroy(delay_meter *m); /* accepts NULL */
uint32_t delay_meter_needs(const delay_meter *m);
void delay_meter_add(delay_meter *m, const delay_input *in);
/* Adds the window to the run. */
void delay_meter_commit(delay_meter *m);
void delay_meter_clear_window(delay_meter *m);
/* Fills the delay figures, their interval and K. It reads out->doppler_hz and the Doppler spread.
 */
delay_notes delay_meter_figures(delay_meter *m, bool of_run, channel_figures *out);
/* After the figures of the window. */
void delay_meter_plot(const delay_meter *m, profile_plot *plot);
/* After the figures of the run. */
void delay_meter_mean_profile(delay_meter *m, struct mean_profile *out);
/* The last share that was flagged as unexplained, brought up to date now and then. */
double delay_meter_unexplained(delay_meter *m);

#endif
