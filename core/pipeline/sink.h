/* Where the pipeline's results and events go. It calls from its own thread. */
#ifndef CORE_PIPELINE_SINK_H
#define CORE_PIPELINE_SINK_H

#include "metrics/meter.h"

typedef struct {
    report_subject subject;
    const scene_facts *scene;
    const report *report;            /* NULL unless reports or a view were asked for */
    const observed_frame *frame;     /* NULL for a summary */
    const fade_estimate *estimate;   /* of an estimator: the parts that were asked for */
    const fade_detection *detection; /* of a detector */
    const profile_plot *profile;     /* not NULL: this result is a view, and has every part */
    double latency_s;                /* since the frame's last sample arrived */
} result;

typedef struct {
    void *user;
    void (*result)(void *user, const result *r);
    /* Has the keys "event" and "message", and more that depend on the event. */
    void (*event)(void *user, json_t *event);
    uint32_t parts;      /* of each estimate */
    bool wants_reports;  /* for every frame */
    double view_every_s; /* 0: no views */
} sink;

/* `fields` may be NULL, and is consumed. */
void sink_event(const sink *to, const char *name, json_t *fields, const char *format, ...)
    FADE_PRINTF(4, 5);

#endif
