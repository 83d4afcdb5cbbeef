/* Turns one plugin's results into reports: over the last frames, and over the whole run. */
#ifndef CORE_METRICS_METER_H
#define CORE_METRICS_METER_H

#include "bearings.h"
#include "delay_meter.h"
#include "settings/settings.h"

/* What the host knows of a frame besides what plugins are given. */
typedef struct {
    fade_frame frame;
    frame_facts facts;
    const char *bearing_obstacle; /* a static string, or NULL */
    const fade_cf *hidden;        /* [hidden element][rx], as received */
    const fade_cf *all_pilots;    /* with the hidden ones */
} observed_frame;

/* What stays the same while the layout does. It must outlive its meters. */
typedef struct {
    fade_layout layout; /* as plugins see it */
    frame_shape shape;  /* its layout has all the pilots */
    array_facts array;
    const uint32_t *hidden; /* symbol * n_subcarriers + subcarrier */
    size_t n_hidden;
    bool has_payload;
    fade_payload_spec payload;
} scene_facts;

typedef struct meter meter;

meter *meter_create(const plugin_description *plugin, const scene_facts *scene,
                    const metrics_settings *config, fade_error *err);
void meter_destroy(meter *m); /* accepts NULL */
/* The parts of an estimate that it needs for this frame. */
uint32_t meter_needs(const meter *m, const observed_frame *frame);
void meter_add_estimate(meter *m, const observed_frame *frame, const fade_estimate *estimate);
void meter_add_detection(meter *m, const observed_frame *frame, const fade_detection *detection);
/* Forgets the window, but not the run. */
void meter_reset(meter *m);
/* For the last frame added. `plot` may be NULL. */
void meter_report(meter *m, report *out, profile_plot *plot);
/* False when no frame was added. */
bool meter_summary(meter *m, report *out);
/* Right after an estimator's summary: the profile that its delay figures come from. */
void meter_mean_profile(meter *m, struct mean_profile *out);

#endif
