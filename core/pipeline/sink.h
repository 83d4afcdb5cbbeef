/* Where the pipeline's results and events go. It calls from its own thread. */
#ifndef CORE_PIPELINE_SINK_H
#define CORE_PIPELINE_SINK_H

#include "metrics/meter.h"

/* When and where a frame was received. */
typedef struct {
    int64_t utc_ns;                     /* since 1970; 0 when unknown */
    double latitude_deg, longitude_deg; /* NaN when unknown */
} time_and_place;

typedef struct {
    report_subject subject;
    const scene_facts *scene;
    uint64_t stream;                 /* numbered from 1, and never again the same */
    time_and_place received;         /* of a summary: its first frame's */
    const report *report;            /* NULL unless reports or a view were asked for */
    const observed_frame *frame;     /* NULL for a summary */
    const fade_estimate *estimate;   /* of an estimator: the parts that were asked for */
    const fade_detection *detection; /* of a detector */
    const profile_plot *profile;     /* not NULL: this result is a view, and has every part */
    bool is_reported; /* the report is one of those asked for, and not only a view's */
    double latency_s; /* since the frame's last sample arrived */
    const struct mean_profile *mean_profile; /* of an estimator's summary, if asked for */
} result;

typedef struct {
    void *user;
    void (*result)(void *user, const result *r);
    event_sink events;
    uint32_t parts;     /* of each estimate */
    bool wants_reports; /* for every frame */
    bool wants_mean_profiles;
    bool ignores_grid;     /* it reads no frame's received values */
    double view_every_s;   /* 0: no views */
    double report_every_s; /* of the signal's time; 0 or NaN: for every frame */
    /* Optional. Sees each frame before any plugin, as a result with no name and no report. */
    void (*frame)(void *user, const result *r);
} sink;

#endif
