/* The frames of one transmitter, on their way through an instance of each plugin to the sink. */
#ifndef CORE_PIPELINE_STREAM_H
#define CORE_PIPELINE_STREAM_H

#include "worker.h"

typedef enum {
    RUN_INLINE,   /* plugins run on the caller's thread */
    RUN_LOSSLESS, /* on their own, and the caller waits for them */
    RUN_LIVE,     /* on their own, and one that falls behind skips frames */
} run_mode;

/* One plugin in one stream. */
typedef struct lane lane;

/* What all streams share. */
typedef struct {
    run_mode mode;
    sink sink;
    uint64_t window_frames;
    bool hurry;        /* the input is backing up, so wait for no plugin */
    uint64_t n_frames; /* submitted so far */
    uint32_t failures; /* plugins set aside so far */
    lane *retiring;    /* those whose plugin has yet to return */
} schedule;

/* What the host knows of a frame's reception. */
typedef struct {
    const char *bearing_obstacle; /* a static string, or NULL */
    double arrival_s;
    time_and_place received;
} reception;

typedef struct {
    const plugin_entry *entry;
    plugin_state state;
    const char *fault; /* "" unless it has refused or failed */
    uint32_t lag;
    uint64_t n_results, n_skipped;
    double cpu_s, wall_s; /* of a recent call */
    double total_cpu_s;
    double interval_s; /* between the frames that it is offered */
} plugin_status;

typedef struct frame_stream frame_stream;

/* It takes over the reference to `frames`. NULL when out of memory. */
frame_stream *stream_create(schedule *shared, uint64_t id, frame_pool *frames);
/* Gives the summaries that are still owed, and retires the plugins. */
void stream_destroy(frame_stream *s);
frame_pool *stream_frames(const frame_stream *s);

/* Runs these workers from now on, in this order; an entry is NULL where one is switched off. An
 * instance whose worker stays goes on undisturbed, and the others give their summaries. */
void stream_set_workers(frame_stream *s, worker *const *workers, size_t count);
/* Waits up to `wait_s` for each plugin to start. Unless live, it fails when one refuses. */
fade_status stream_await_plugins(frame_stream *s, double wait_s, fade_error *err);

frame_buffer *stream_buffer(frame_stream *s);
void stream_submit(frame_stream *s, const frame_facts *facts, const reception *how);
/* Flushes the plugins; the next frame resets them. */
void stream_gap(frame_stream *s);
/* Passes on the results that are ready. Returns whether more are on their way. */
bool stream_collect(frame_stream *s);
/* Passes on the results of all streams in the order of submission, waiting up to `wait_s` for each.
 * Unless `all`, it stays a fixed number of frames behind. */
void streams_collect_in_order(frame_stream *const *streams, size_t count, bool all, double wait_s);
void stream_summarise(frame_stream *s);
/* Adds the counts of the plugin at `index` to `status`, and sets the rest. */
void stream_add_status(frame_stream *s, size_t index, plugin_status *status);

/* Frees the retired plugins that have returned, waiting up to `wait_s` for all. */
void schedule_reap(schedule *shared, double wait_s);
/* Gives up on the retired plugins that have not returned. */
void schedule_abandon(schedule *shared);

#endif
