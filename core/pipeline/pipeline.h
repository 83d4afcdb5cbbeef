/* Hands the frames of each stream to the configured plugins, and their results to a sink. One
 * thread drives it. */
#ifndef CORE_PIPELINE_PIPELINE_H
#define CORE_PIPELINE_PIPELINE_H

#include "stream.h"

enum { MAX_STREAMS = 32 };

typedef struct pipeline pipeline;

pipeline *pipeline_create(settings *config, run_mode mode, const sink *to, fade_error *err);
/* Leaves behind, without freeing it, a live plugin that does not return. Accepts NULL. */
void pipeline_destroy(pipeline *p);

/* These three are a frame_port's. Unless live, opening fails when a plugin refuses the shape. */
frame_buffer *pipeline_open(pipeline *p, frame_shape *shape, const source_facts *source,
                            fade_error *err);
void pipeline_submit(pipeline *p, const frame_shape *shape, const frame_facts *facts,
                     const reception *how);
/* With a NULL shape, in every stream. */
void pipeline_gap(pipeline *p, const frame_shape *shape);
/* Passes on the results that are ready. Returns whether more are on their way. */
bool pipeline_collect(pipeline *p);
/* Whether a plugin that was taken out has yet to return. */
bool pipeline_is_retiring(const pipeline *p);
/* Flushes, and gives each plugin's summary in each stream. */
void pipeline_finish(pipeline *p);
/* The same, and ends the streams. */
void pipeline_end_streams(pipeline *p);

/* While the input is backing up, a live pipeline waits for no plugin. */
void pipeline_hurry(pipeline *p, bool hurry);
/* Restarts only the plugins whose entry or file changed, and says which in `changes`. */
void pipeline_configure(pipeline *p, settings *config, char *changes, size_t size);
/* `c` is NULL to take a calibration away, and must last until the next call that succeeds. */
fade_status pipeline_calibrate(pipeline *p, const calibration *c, fade_error *err);

/* Of one stream, or with 0 of all together. Valid until the next call that changes the pipeline. */
size_t pipeline_status(pipeline *p, uint64_t stream_id, plugin_status status[MAX_PLUGINS]);
/* Waits until the plugins have started. */
void pipeline_await_plugins(pipeline *p);
/* Of that stream, or with 0 of the one last opened; NULL when there is none. */
const scene_facts *pipeline_scene(const pipeline *p, uint64_t stream_id);
uint64_t pipeline_frames(const pipeline *p);
/* Plugins that have been set aside so far. */
uint32_t pipeline_failures(const pipeline *p);

#endif
