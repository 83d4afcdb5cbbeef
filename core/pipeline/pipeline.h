/* Hands frames to the configured plugins, and their results to a sink. One thread drives it. */
#ifndef CORE_PIPELINE_PIPELINE_H
#define CORE_PIPELINE_PIPELINE_H

#include "sink.h"
#include "stage.h"

typedef enum {
    RUN_INLINE,   /* plugins run on the caller's thread */
    RUN_LOSSLESS, /* on their own, and the caller waits for them */
    RUN_LIVE,     /* on their own, and one that falls behind skips frames */
} run_mode;

typedef struct pipeline pipeline;

pipeline *pipeline_create(settings *config, run_mode mode, const sink *to, fade_error *err);
/* Leaves behind, without freeing it, a live plugin that does not return. Accepts NULL. */
void pipeline_destroy(pipeline *p);

/* Finishes the old layout, and starts the plugins on this one. Unless live, it fails when one of
 * them refuses. */
fade_status pipeline_reshape(pipeline *p, const frame_shape *shape, const source_facts *source,
                             fade_error *err);
/* The slot for the next frame's grid and times; NULL before the first layout. */
frame_slot *pipeline_slot(pipeline *p);
void pipeline_submit(pipeline *p, const frame_facts *facts, const char *bearing_obstacle,
                     double arrival_s);
/* Flushes the plugins; the next frame resets them. */
void pipeline_gap(pipeline *p);
/* Passes on the results that are ready. Returns whether more are on their way. */
bool pipeline_collect(pipeline *p);
/* Flushes, and gives each plugin's summary. */
void pipeline_finish(pipeline *p);

/* While the input is backing up, a live pipeline waits for no plugin. */
void pipeline_hurry(pipeline *p, bool hurry);
/* Restarts only the plugins whose entry or file changed, and says which in `changes`. */
void pipeline_configure(pipeline *p, settings *config, char *changes, size_t size);
/* `c` has no channels to take a calibration away. */
fade_status pipeline_calibrate(pipeline *p, const calibration *c, fade_error *err);

typedef struct {
    const plugin_entry *entry;
    const stage *stage; /* NULL when switched off, or before the first layout */
    stage_state state;
    double interval_s; /* between the frames that it is offered */
} stage_status;

/* Valid until the next call that changes the pipeline. */
size_t pipeline_status(pipeline *p, stage_status status[MAX_STAGES]);
const scene_facts *pipeline_scene(const pipeline *p); /* NULL before the first layout */
uint64_t pipeline_frames(const pipeline *p);
/* Plugins that have been set aside so far. */
uint32_t pipeline_failures(const pipeline *p);

#endif
