/* What stream.c, which moves the frames, shares with lineup.c, which starts and ends the plugins.
 */
#ifndef CORE_PIPELINE_LANE_H
#define CORE_PIPELINE_LANE_H

#include "stream.h"

struct lane {
    frame_stream *stream; /* NULL once retired */
    const worker *worker;
    const plugin_entry *entry;
    frame_pool *frames;
    instance *instance;
    uint64_t n_submitted, n_collected, epoch, n_results, n_summarised, n_skipped, n_since_gap,
        n_offered;
    frame_slot *owed[MAX_LAG + 1]; /* submitted, and not yet described by a job */
    uint32_t n_owed, slots;
    bool announced, is_late;
    double cpu_s, wall_s, total_cpu_s, view_due_s;
    double interval_end_s; /* of the report that is due next; 0 before the first frame */
    time_and_place first_received;
    lane *next;
};

struct frame_stream {
    schedule *shared;
    uint64_t id, index, epoch;
    frame_pool *frames;
    frame_slot *slot;
    lane *lanes[MAX_PLUGINS]; /* NULL where a plugin is switched off */
    size_t n_lanes;
};

/* Announces a change of state, once. Returns whether the plugin takes frames. */
bool lane_check(lane *l);
/* The signal's time from one frame that the plugin is offered to the next. */
double lane_interval_s(const lane *l);
result lane_result(const lane *l, const report *figures);
/* Takes it off the list. */
frame_slot *lane_oldest_owed(lane *l);

#endif
